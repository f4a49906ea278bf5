"""
Who gains weight after quitting?
================================

Nobody in NHEFS was told to quit smoking, so those who did may differ in ways that were never
recorded. We match them to smokers, select subgroups, and ask how much hidden bias each can bear.
"""

import matplotlib.pyplot as plt

from sklearn_subgroups import MatchedSubgroupSelector, make_target
from sklearn_subgroups.datasets import load_nhefs
from sklearn_subgroups.plotting import SensitivityDisplay

people = load_nhefs().frame
X = people.drop(columns=["weight_change", "quit_smoking", "death"])
y = make_target(people["weight_change"], people["quit_smoking"])

# Matching balances every column of X. Only these two define the groups, and are matched exactly.
# A few large groups call for "bh".
selector = MatchedSubgroupSelector(
    partition="profile", partition_features=["sex", "exercise"], method="bh", random_state=0
).fit(X, y)
print(selector.summary())

# %%
# At Γ = 2, one of two people who look alike may have had twice the odds of quitting.

table = selector.sensitivity([1, 1.25, 1.5, 2, 2.5])
print(table.set_axis(selector.groups_["rule"]).to_string())

# %%
# The same table as a picture.

SensitivityDisplay.from_estimator(selector, [1, 1.25, 1.5, 2, 2.5])
plt.show()
