"""A weighted cohort in words."""

from ..cohort.balance import MAX_IMBALANCE
from ..cohort.overlap import MIN_PROPENSITY
from ..experiment import SampleCounts
from .wording import listing, percent

NOT_RANDOMISED = "Nothing was randomised, so this holds only if there is no hidden bias."
NO_HIDDEN_BIAS = (
    "Every result assumes that the features hold all that bears on both the treatment and the "
    "outcome. To allow for some hidden bias, use MatchedSubgroupSelector."
)


def describe_overlap(counts: SampleCounts) -> str:
    """Return who was set aside, what is left unbalanced, and what is assumed; or nothing."""
    if (overlap := counts.overlap) is None:
        return ""
    (n_control, n_treated), sentences = overlap.n_set_aside, []
    if n_control + n_treated:
        sentences.append(
            f"Set aside: {n_treated:,} treated and {n_control:,} control {counts.labels.unit} with "
            f"a chance under {percent(MIN_PROPENSITY)} of one of the arms. No result is about such "
            f"{counts.labels.unit}, though a rule or a model may hold them."
        )
    if gaps := [f"{title}: {theirs} against {rest}" for title, theirs, rest in overlap.set_aside]:
        sentences.append(f"They differ from the others most in {'; '.join(gaps)}.")
    sizes = overlap.balance["after"].abs().sort_values(ascending=False)
    if len(unbalanced := sizes.index[sizes > MAX_IMBALANCE]):
        sentences.append(
            f"After weighting, the arms still differ by over {MAX_IMBALANCE} standard deviations "
            f"in {listing(unbalanced)}."
        )
    else:
        sentences.append(
            f"After weighting, the arms are within {MAX_IMBALANCE} standard deviations in every "
            "feature."
        )
    return " ".join([*sentences, NO_HIDDEN_BIAS])
