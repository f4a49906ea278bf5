"""
Can matching replace an experiment?
===================================

LaLonde's job-training trial has a known answer. We swap its controls for survey respondents, who
earn far more, and see how much of that answer matching brings back.
"""

import matplotlib.pyplot as plt

from sklearn_subgroups import MatchedSubgroupSelector
from sklearn_subgroups.datasets import load_lalonde
from sklearn_subgroups.metrics import subgroup_effect
from sklearn_subgroups.plotting import BalanceDisplay

trial, survey = load_lalonde(), load_lalonde("survey")
selector = MatchedSubgroupSelector(random_state=0).fit(survey.data, survey.target)

estimates = {
    "The experiment": subgroup_effect(trial.target).overall,
    "The survey, unmatched": subgroup_effect(survey.target).overall,
    "The survey, matched": selector.effect_.overall,
}
for name, estimate in estimates.items():
    low, high = estimate.interval()
    print(f"{name:24}${estimate.effect:,.0f} ({low:,.0f} to {high:,.0f})")

# %%
# Matching can only balance what was recorded. With 185 trained men, the subgroups are small.

print(selector.balance_.round(2))
print(selector.summary())

# %%
# The arms before and after matching.

BalanceDisplay.from_estimator(selector)
plt.show()
