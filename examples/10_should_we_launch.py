"""
Should we launch, and to whom?
==============================

A launch review of a made-up A/B test, from a file to a page: the lift in revenue with CUPED, clicks
per view, and latency as a guardrail. The new page earns more, but is slow on old Android phones.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_subgroups import SubgroupExplorer, make_target
from sklearn_subgroups.plotting import ForestDisplay
from sklearn_subgroups.report import build_report

rng, n = np.random.default_rng(0), 40_000
users = pd.DataFrame(
    {
        "variant": rng.choice(["old", "new"], n),
        "platform": rng.choice(["web", "ios", "android"], n),
        "device_age": rng.integers(1, 8, n),
        "revenue_before": rng.gamma(2, 10, n).round(2),
        "views": rng.poisson(rng.gamma(2, 4, n)),
    }
)
is_new = users["variant"] == "new"
is_slow = is_new & (users["platform"] == "android") & (users["device_age"] > 5)
gain = np.where(is_slow, 0.85, 1 + 0.06 * is_new)
users["revenue"] = (gain * (5 + users["revenue_before"]) * rng.gamma(6, 1 / 6, n)).round(2)
users["clicks"] = rng.binomial(users["views"], 0.1 + 0.008 * is_new)
users["latency"] = rng.normal(300 + 60 * is_slow, 50).round()
folder = tempfile.TemporaryDirectory()
users.to_parquet(file := Path(folder.name, "launch.parquet"))

# %%
# The first outcome decides the rule. Less than 10 ms of latency is not worth a finding.

users = pd.read_parquet(file)
X = users[["platform", "device_age", "revenue_before"]]
y = make_target(
    users[["revenue", "clicks", "latency"]],
    users["variant"],
    treated="new",
    denominator={"clicks": users["views"]},
)
explorer = SubgroupExplorer(
    measure={"revenue": "ratio"},
    alternative={"revenue": "greater", "clicks": "greater", "latency": "less"},
    margin={"latency": 10},
    adjust=["revenue_before"],
    subgroups=["platform"],
    random_state=0,
).fit(X, y)
print(explorer.summary())

# %%

ForestDisplay.from_estimator(explorer, outcome="revenue")
ForestDisplay.from_estimator(explorer, outcome="latency")
plt.show()

# %%
# The page, and whom to hold back. The command writes the same page from the file::
#
#     sklearn-subgroups explore launch.parquet --treatment variant --treated new \
#         --outcome revenue clicks latency --denominator clicks=views --measure revenue=ratio \
#         --alternative greater --alternative latency=less --margin latency=10 \
#         --features platform device_age revenue_before --adjust revenue_before \
#         --planned platform --report launch.html

print("Wrote", build_report(explorer, X, y).save(file.with_suffix(".html")).name)
slowed = explorer.rises_.query("outcome == 'latency'").index[0]
print(explorer.rules_[slowed].to_sql())
folder.cleanup()
