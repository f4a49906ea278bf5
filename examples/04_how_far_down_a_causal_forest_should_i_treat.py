"""
How far down a causal forest's list should I treat?
===================================================

A forest from EconML ranks the rows, and treatment costs 0.1 each. ``GATESBands`` certifies a cut on
rows that the forest never saw. This needs ``pip install econml``.
"""

import matplotlib.pyplot as plt
from econml.dml import CausalForestDML
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression

from sklearn_subgroups import GATESBands
from sklearn_subgroups.datasets import make_corner_effect
from sklearn_subgroups.plotting import BandDisplay

earlier = make_corner_effect(10_000, random_state=0)
forest = CausalForestDML(
    model_y=LinearRegression(),
    model_t=LogisticRegression(),
    discrete_treatment=True,
    min_samples_leaf=50,
    random_state=0,
)
forest.fit(earlier.target["outcome"], earlier.target["treatment"], X=earlier.data)

later = make_corner_effect(20_000, random_state=1)
bands = GATESBands(FrozenEstimator(forest), cost=0.1, select="max_gain", random_state=0)
bands.fit(later.data, later.target)
print(bands.summary())

truth = later.effect[bands.selected_].mean() - 0.1
print(f"\nThese data are simulated: the selected rows' true net gain is {truth:.3f}.")
print(f"With a budget of 10% instead:\n{bands.select_cut(max_share=0.1)}")

# %%
# Any cut whose dashed bound is above 0 is certified.

BandDisplay.from_estimator(bands)
plt.show()
