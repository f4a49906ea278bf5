"""Check the options, and resolve those that depend on the design."""

import math
from dataclasses import astuple, dataclass
from numbers import Real
from typing import Any

from .._core.errors import InputError
from .._core.estimator.parameters import check_choice, check_integer, check_number, direction_of
from .._core.nuisance.user_models import is_model
from .._core.persistence import record
from .._core.target import Target

NULLS = ("auto", "nonpositive", "zero")
INDIVIDUAL, PAIR, GROUP = "individual", "pair", "group"
UNIT_COLUMNS = {PAIR: "matched_set", GROUP: "subgroup"}


@record()
@dataclass(frozen=True)
class Settings:
    """The options of the protocol, with none left on "auto" once they are resolved."""

    alpha: float
    alternative: str
    null: str
    unit: str
    n_folds: int
    burn_in: float  # 0 unless there is one fold
    n_permutations: int

    @property
    def direction(self) -> int:
        """Return ±1, which the outcome is multiplied by so that higher is a gain."""
        return direction_of(self.alternative)

    @property
    def is_two_sided(self) -> bool:
        return self.alternative == "two-sided"

    @property
    def starts_blind(self) -> bool:
        """Return whether every unit starts masked."""
        return self.n_folds == 1 and self.burn_in == 0

    @property
    def fold_alpha(self) -> float:
        """Return the share of alpha that one run of the protocol may spend."""
        return self.alpha / self.n_folds


def is_fixed(outcome_model: Any) -> bool:
    """Return whether ``outcome_model`` is a number, which then is every row's prediction."""
    return isinstance(outcome_model, Real) and not isinstance(outcome_model, bool)


def check_options(null: Any, unit: Any, outcome_model: Any, burn_in: Any, n_draws: Any) -> None:
    check_choice("null", null, NULLS)
    check_choice("unit", unit, ("auto", INDIVIDUAL, PAIR, GROUP))
    check_number("burn_in", burn_in, "[0, 1)")
    check_integer("n_permutations", n_draws, 1, 2**31 - 2)
    if is_fixed(outcome_model):
        is_allowed = math.isfinite(outcome_model)
    else:
        is_auto = isinstance(outcome_model, str) and outcome_model == "auto"
        is_allowed = outcome_model is None or is_auto or is_model(outcome_model)
    if not is_allowed:
        raise InputError(
            f"outcome_model={outcome_model!r} is not allowed. Use 'auto', None, a finite number, "
            "or a regressor such as Ridge()."
        )


def resolve_settings(given: Settings, target: Target, outcome_model: Any) -> Settings:
    """Resolve "auto", and refuse options that do not go together."""
    alpha, alternative, null, unit, n_folds, burn_in, n_draws = astuple(given)
    if unit == "auto":
        named = [name for name in (GROUP, PAIR) if getattr(target, UNIT_COLUMNS[name]) is not None]
        unit = named[0] if named else INDIVIDUAL
    if unit != INDIVIDUAL and getattr(target, UNIT_COLUMNS[unit]) is None:
        raise InputError(
            f"unit={unit!r} needs the target's column {UNIT_COLUMNS[unit]!r}. Pass "
            f"make_target(..., {UNIT_COLUMNS[unit]}=...)."
        )
    if null == "auto":
        null = "zero" if unit == GROUP else "nonpositive"
    if unit == GROUP:
        if null != "zero":
            raise InputError(
                f"null={null!r} cannot be tested for groups: their permutation test assumes no "
                "effect at all. Use null='zero', or MatchedSubgroupSelector."
            )
        n_folds, burn_in = 1, 0
    burn_in = float(burn_in if n_folds == 1 else 0)
    settings = Settings(float(alpha), alternative, null, unit, int(n_folds), burn_in, int(n_draws))
    if settings.starts_blind and unit != GROUP:
        if null != "zero" and not is_fixed(outcome_model):
            raise InputError(
                "With burn_in=0 no row is unmasked, so under the nonpositive null there is nothing "
                "to fit an outcome model on. Raise burn_in, or pass null='zero' or a number as "
                "outcome_model."
            )
        if settings.is_two_sided:
            raise InputError(
                "With burn_in=0 no row is unmasked, so alternative='two-sided' cannot learn each "
                "unit's direction. Raise burn_in, or pass 'greater' or 'less'."
            )
    return settings
