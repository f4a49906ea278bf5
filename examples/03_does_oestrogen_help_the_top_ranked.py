"""
Does oestrogen help the patients whom a model ranks highest?
============================================================

Li and Imai learned a score on 40% of a prostate cancer trial, drew a 90% band on the rest, and
found a group that gained. The trial has only 252 men in these two arms, so we repeat their analysis
over many splits, to see how much the answer owes to the split.
"""

import matplotlib.pyplot as plt
import pandas as pd

from sklearn_subgroups import GATESBands
from sklearn_subgroups.datasets import load_prostate
from sklearn_subgroups.plotting import BandDisplay

N_SPLITS = 200

X, y = load_prostate(return_X_y=True)
fits = [
    GATESBands(test_size=0.6, alpha=0.1, random_state=seed).fit(X, y) for seed in range(N_SPLITS)
]
print(fits[0].summary(), end="\n\n")

splits = pd.DataFrame(
    [(fit.significant_, fit.p_value_, fit.share_, fit.lower_bound_) for fit in fits],
    columns=["confirmed", "p", "share", "months"],
)
confirmed = splits[splits["confirmed"]]
print(f"That was the first split. Of {N_SPLITS} splits, {len(confirmed)} certified some group.")
print(f"The p-value ran from {splits['p'].min():.2g} to {splits['p'].max():.2g}.")
if len(confirmed):
    least, most = confirmed.min(), confirmed.max()
    print(
        f"The certified groups held {least['share']:.0%} to {most['share']:.0%} of the men, with a "
        f"gain of at least {least['months']:.1f} to {most['months']:.1f} months."
    )
print(
    "\nSo the answer depends on the split. Each split's band is valid, but picking the best split\n"
    "is not: a treatment that did nothing could be certified in up to 10% of them. Fix the seed\n"
    "before you look."
)

# %%
# The first split's curve and band.

BandDisplay.from_estimator(fits[0])
plt.show()
