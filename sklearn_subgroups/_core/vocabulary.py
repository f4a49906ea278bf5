"""The names that users choose among. It imports nothing, so that ``--help`` is instant."""

CHECKS = (
    "arm_order",
    "balance",
    "both_arms",
    "censoring",
    "clusters",
    "counts",
    "event_flag",
    "missing_codes",
    "missing_outcomes",
    "outcome_in_features",
    "pooled_levels",
    "repeated_rows",
    "sample_ratio",
    "start_times",
    "thin_strata",
    "too_many_features",
)
ALTERNATIVES = ("greater", "less", "two-sided")
MEASURES = (
    "difference",
    "ratio",
    "odds_ratio",
    "hazard_ratio",
    "rmst",
    "survival",
    "incidence",
    "win_odds",
    "proportional_odds",
)
DIALECTS = ("sqlite", "duckdb", "postgres", "mysql", "bigquery", "snowflake", "spark", "sqlserver")
# What each column of a target holds, beside the outcome and the arm.
MEANINGS = {
    "propensity": "the known chance of treatment",
    "stratum": "the blocks within which treatment was randomised",
    "cluster": "what was randomised, if not the row; as SITE,ID if its numbers restart",
    "matched_set": "matched pairs or sets",
    "subgroup": "given groups, for 'matched' and 'individuals'",
    "event": "1 if the event was seen, 0 if follow-up ended first",
    "censored": "1 if follow-up ended first, 0 if the event was seen",
    "competing": "1 if another kind of event ended follow-up",
    "start": "the time at which the row came under observation",
    "denominator": "the metric is Σ outcome / Σ denominator",
    "weight": "a sampling weight, fixed before treatment",
    "received": "1 if the row took the treatment, else 0",
}
