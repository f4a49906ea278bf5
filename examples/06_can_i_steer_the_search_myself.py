"""
Can I steer the search myself?
==============================

``MaskedExperiment`` shows some people whole and hides the arms of the rest. Look at what is shown,
in any way you like, and drop the candidates you doubt. The false discovery rate holds whatever you
choose, as long as you play only once.
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.ensemble import RandomForestRegressor

from sklearn_subgroups.datasets import make_individual_effects
from sklearn_subgroups.interactive import MaskedExperiment
from sklearn_subgroups.plotting import PathDisplay

trial = make_individual_effects(1500, random_state=0)
X = pd.DataFrame(trial.data, columns=["smoker", "insured", "severity"])
experiment = MaskedExperiment(X, trial.target, random_state=0)
print(experiment)

# %%
# A fifth of the rows start unmasked. A sign of +1 speaks for a gain, and where nobody gains the
# signs average 0 or less.

shown = experiment.revealed()
print(shown.groupby(pd.qcut(shown["severity"], 5), observed=True)["sign"].mean().round(2))

# %%
# Only severe cases seem to gain, so the milder half can go. Each dropped row is unmasked.

masked = experiment.candidates()
experiment.exclude(masked.index[masked["severity"] < 0])
print(experiment)

# %%
# With more to learn from, fit any model to the signs, and drop the hundred that it likes least.

shown, masked = experiment.revealed(), experiment.candidates()
model = RandomForestRegressor(min_samples_leaf=10, random_state=0)
model.fit(shown[X.columns], shown["sign"])
experiment.shrink(model.predict(masked[X.columns]), n=100, use_residual=False)
print(experiment)

# %%
# The built-in explorer can finish the job.

experiment.auto()
result = experiment.result()
print(result.summary().verdict)
print(f"Of the selected, {(trial.effect[result.selected_] <= 0).mean():.0%} do not gain.")

# %%
# The estimate fell as the doubtful candidates left.

PathDisplay.from_estimator(result)
plt.show()
