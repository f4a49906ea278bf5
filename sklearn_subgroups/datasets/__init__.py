"""Seven real studies, and simulated ones whose true effects are known."""

from ._loaders import (
    load_colon,
    load_hiv_results,
    load_jobs,
    load_lalonde,
    load_nhefs,
    load_prostate,
    load_star,
)
from ._simulated import (
    make_confounded_cohort,
    make_constant_effect,
    make_corner_effect,
    make_disc_effect,
    make_individual_effects,
    make_matched_sets,
    make_noisy_slope,
    make_null_trial,
    make_ranked_effect,
    make_rectangle_effect,
    make_three_regions,
)

__all__ = [
    "load_colon",
    "load_hiv_results",
    "load_jobs",
    "load_lalonde",
    "load_nhefs",
    "load_prostate",
    "load_star",
    "make_confounded_cohort",
    "make_constant_effect",
    "make_corner_effect",
    "make_disc_effect",
    "make_individual_effects",
    "make_matched_sets",
    "make_noisy_slope",
    "make_null_trial",
    "make_ranked_effect",
    "make_rectangle_effect",
    "make_three_regions",
]
