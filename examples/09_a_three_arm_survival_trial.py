"""
Which chemotherapy lengthens life, and for whom?
================================================

A three-arm trial with a censored endpoint and planned subgroups, from a file to a page.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from sklearn_subgroups import SubgroupExplorer, make_target
from sklearn_subgroups.datasets import load_colon
from sklearn_subgroups.plotting import ForestDisplay, SurvivalDisplay
from sklearn_subgroups.report import build_report

folder = tempfile.TemporaryDirectory()
load_colon().frame.to_csv(file := Path(folder.name, "colon.csv"), index=False)

# %%
# ``event`` is 0 for patients who were alive when follow-up ended. Longer is better: "greater".

trial = pd.read_csv(file)
X = trial.drop(columns=["id", "rx", "time", "event", "node4"])
y = make_target(trial["time"], trial["rx"], treated=["Lev", "Lev+5FU"], event=trial["event"])
planned = ["sex", "age", "nodes", "obstruct"]
explorer = SubgroupExplorer(alternative="greater", subgroups=planned, random_state=0).fit(X, y)
print(explorer.summary())

# %%

ForestDisplay.from_estimator(explorer, arm="Lev+5FU")
SurvivalDisplay.from_estimator(explorer, X, y)
plt.show()

# %%
# The page. The command writes the same from the file::
#
#     sklearn-subgroups explore colon.csv --outcome time --event event --treatment rx \
#         --control Obs --exclude id node4 --planned sex age nodes obstruct \
#         --alternative greater --report colon.html

print("Wrote", build_report(explorer, X, y).save(file.with_suffix(".html")).name)
folder.cleanup()
