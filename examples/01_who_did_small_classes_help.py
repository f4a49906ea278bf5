"""
In whom can I prove that small classes worked?
==============================================

Tennessee's STAR trial randomised kindergarten pupils, within their schools, to small or regular
classes. The tree searches half of them for the group in which a gain is easiest to prove, and
tests that group on the other half.
"""

import matplotlib.pyplot as plt

from sklearn_subgroups import SignificanceTreeClassifier
from sklearn_subgroups.datasets import load_star
from sklearn_subgroups.plotting import EffectDisplay

star = load_star()
print("Tennessee STAR, kindergarten. Pupils were randomised, within their schools, to a 'small'")
print("or a 'regular' class. A row is a pupil, a stratum is a school, and 'score' is the sum of")
print(f"the reading and maths scores. Searched: {', '.join(star.data.columns)}.\n")

# star.target says that the schools are strata, so pupils are compared within their school.
tree = SignificanceTreeClassifier(random_state=0).fit(star.data, star.target)
print(tree.summary())

# %%
# The effect on the held-out pupils.

EffectDisplay.from_estimator(tree)
plt.show()
