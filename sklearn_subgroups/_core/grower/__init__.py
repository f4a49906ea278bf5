"""One histogram tree grower, which takes an objective."""

from ._grower import NODE_DTYPE, Grower
from ._objective import LeastSquares, Objective, Weighted
from ._random_cuts import RandomCutGrower
from ._walker import add_leaf_means, find_leaves
from .forest import Bag, Forest, bag_trees, grower_on, on_bootstrap
from .tree import LEAF, Tree, express_tree, sum_over_leaves, unpack
