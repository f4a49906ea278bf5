"""
Which individuals gained?
=========================

A thousand people have two features each, and only those near the middle gain. Half of them were
never treated, and ``CrossfitI3`` still names most. This redraws Figure 2 of Duan, Wasserman and
Ramdas.
"""

import matplotlib.pyplot as plt

from sklearn_subgroups import CrossfitI3
from sklearn_subgroups.datasets import make_disc_effect

trial = make_disc_effect(1000, random_state=0)
i3 = CrossfitI3(random_state=0).fit(trial.data, trial.target)
print(i3.summary())

gains = trial.effect > 0
print(f"\nFound {i3.selected_[gains].mean():.0%} of those who gain.")
print(f"Of the selected, {1 - gains[i3.selected_].mean():.0%} do not gain.")

# %%
# The middle panel is the truth, which only a simulation can know.

panels = {
    "Treated": (trial.target["treatment"] == 1, "#D55E00"),
    "Truly gain": (gains, "#0072B2"),
    "Selected at FDR 20%": (i3.selected_, "#009E73"),
}
figure, axes = plt.subplots(1, 3, figsize=(11, 4.4), sharey=True, layout="constrained")
for ax, (title, (marked, colour)) in zip(axes, panels.items(), strict=True):
    ax.scatter(*trial.data[~marked].T, s=10, marker="x", color="0.7", linewidths=0.7)
    ax.scatter(*trial.data[marked].T, s=12, color=colour)
    ax.set(title=f"{title} ({marked.sum()})", xlabel="first feature", aspect="equal")
axes[0].set_ylabel("second feature")
plt.show()
