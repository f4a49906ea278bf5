"""
Did teachers' aides help anyone?
================================

McFowland, Somanchi and Neill scanned the STAR panel and found that aides helped in urban schools
with experienced teachers. We reproduce their Table 3, and then test the finding the way the
experiment was run: an aide serves a whole classroom, so whole classrooms must be permuted.
"""

import matplotlib.pyplot as plt
import pandas as pd
from scipy import stats

from sklearn_subgroups import TESSScanner, make_target
from sklearn_subgroups.datasets import load_star
from sklearn_subgroups.plotting import NullDistributionDisplay

star = load_star("all", treated="aide")
X, pupils = star.data, star.frame

# %%
# The paper's table: plain differences in means, with pooled standard errors.

detected = (
    X["school_type"].isin(["inner-city", "urban"])
    & (X["teacher_experience"] >= 10)
    & X.notna().all(axis=1)
)
table = {}
for grade in "23":
    for name, rows in {"all": True, "detected": detected, "undetected": ~detected}.items():
        group = pupils[rows & (X["grade"] == grade)]
        aide, regular = (group["score"][group["arm"] == arm] for arm in ("aide", "regular"))
        difference, test = aide.mean() - regular.mean(), stats.ttest_ind(aide, regular)
        table[f"grade {grade}, {name}"] = {
            "pupils": len(aide) + len(regular),
            "aide less regular": difference,
            "standard error": difference / test.statistic,
            "p": test.pvalue,
        }
print(pd.DataFrame.from_dict(table, orient="index").round(3), end="\n\n")

# %%
# The same search, tested under three accounts of what was randomised. The first two are wrong,
# and the design checks would refuse them: a teacher's traits go with the arm. We waive that check
# to see what they give. The third still overlooks that pupils who joined late seldom got a small
# class, which the check also notices; ``load_star(as_randomised=True)`` leaves those pupils out.

schools = pupils[["school_id", "grade"]]
designs = {
    "pupils": {},
    "pupils within school and grade": {"stratum": schools},
    "classrooms within school and grade": {"stratum": schools, "cluster": pupils["classroom"]},
}
scans = {}
for arm in ("aide", "small"):
    for name, design in designs.items():
        y = make_target(pupils["score"], pupils["arm"], treated=arm, control="regular", **design)
        scan = TESSScanner(waive="balance", random_state=0, n_jobs=-1)
        scans[arm, name] = scan.fit(X, y)
        print(f"{arm:5} against regular, permuting {name + ':':35} p = {scan.p_value_:.3f}")

print("\nThe best rectangle for aides when pupils are permuted:")
print(f"  {scans['aide', 'pupils'].rule_}")
print("\nPupils were randomised within schools, and those in one classroom share a teacher, so")
print("one good teacher looks like twenty independent successes. Allowing for both:\n")
print(scans["aide", "classrooms within school and grade"].summary())

# %%
# Shuffled classrooms often give as strong a finding as the real ones.

NullDistributionDisplay.from_estimator(scans["aide", "classrooms within school and grade"])
plt.show()
