"""Whether a design's arms can be drawn again."""

from .._core.errors import TREE, InputError
from .._core.randomisation import Randomisation
from .._core.target import Target, varying_groups
from .._core.text.wording import count


def check_permutable(target: Target) -> None:
    """Refuse a design whose arms cannot be drawn again, or hardly can."""
    propensity, block = target.propensity, target.block
    mixed = () if propensity is None or block is None else varying_groups(propensity, block)
    if len(mixed):
        raise InputError(
            f"Column 'propensity' varies inside {count(len(mixed), 'stratum', 'strata')}, so the "
            "arms cannot be permuted there. If each unit had a coin of its own, leave the strata "
            "out. Otherwise use ",
            TREE,
            ".",
        )
    counts = target.design.unit_counts
    n_control, n_treated = counts.sum(axis=0).tolist()
    if not (n_control and n_treated):
        return  # the shared check says more about a missing arm
    if not counts.min(axis=1).any():
        problem = f"no stratum holds both arms (there are {len(counts):,})"
        remedy = "If whole groups were randomised, pass them as cluster instead."
    elif min(n_control, n_treated) < 2:
        unit = "row" if target.cluster is None else "cluster"
        problem = f"it has {count(n_treated, f'treated {unit}')} and {n_control:,} control"
        remedy = "Each arm needs at least 2."
    else:
        return
    raise InputError(
        f"This design cannot be permuted: {problem}. The smallest p-value that it allows is "
        f"{Randomisation.of(target.design).smallest_p_value:.3g}. {remedy}"
    )
