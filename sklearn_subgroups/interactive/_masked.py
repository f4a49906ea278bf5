"""``MaskedExperiment``: the masking protocol, steered by hand."""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._core.errors import InputError
from .._core.estimator.parameters import check_alpha, check_choice, check_integer
from .._core.experiment import SampleCounts, code_and_check, read_experiment
from .._core.holdout import SampleSplitter
from .._core.nuisance import Learner
from .._core.persistence import SavedAsArrays, set_renamed
from .._core.seeds import as_seed, make_generator, spawn, streams
from .._core.target import sum_by
from .._core.text.summary import Summary
from .._core.text.wording import count, listing
from .._core.typing import Bools, Floats, Ints
from .._core.vocabulary import ALTERNATIVES
from ._design import check_design
from ._explorers import Explorer, check_explorer, resolve_strategy
from ._narration import summarise
from ._rounds import Round, open_round, share_prediction
from ._selection import Selection, warn_if_too_small
from ._settings import (
    GROUP,
    INDIVIDUAL,
    PAIR,
    UNIT_COLUMNS,
    Settings,
    check_options,
    resolve_settings,
)
from ._units import shuffle_units

RESERVED_COLUMNS = ("outcome", "treatment", "residual", "sign", "masked_p_value", "p_value")


class MaskedResult(Selection):
    """What a finished :class:`MaskedExperiment` selected.

    Attributes
    ----------
    selected_, row_direction_, n_selected_, significant_, selected_groups_, path_
        As in :class:`~sklearn_subgroups.CrossfitI3`, with rows in their original order.
    """

    _former_names, __setstate__ = SavedAsArrays._former_names, set_renamed

    def __init__(self, round_: Round, counts: SampleCounts) -> None:
        self._unite(round_.shuffled, [round_])
        self._counts = counts

    def summary(self) -> Summary:
        """The verdict, who was selected, the guarantee, and what is not claimed."""
        summary = summarise(self._result, self.selected_groups_, self._counts, predicts=False)
        return summary._after_waivers(self._counts.waived, self._counts.design_warnings)

    def __repr__(self) -> str:
        return f"<MaskedResult: {self.summary().verdict}>"


class MaskedExperiment:
    """Steer I³ by hand: look at what is unmasked, and choose which candidates to drop.

    An exact guarantee holds whatever you do with what these methods show. Under an approximate
    one, do not count the unmasked arms to guess the rest. It runs one fold, because whoever has
    played one fold knows the other's arms. There is no undo, and no copying: a second try on the
    same data voids the guarantee. This guards against accidents, not against the owner of ``y``.

    Parameters
    ----------
    X, y
        The features, and the target from :func:`~sklearn_subgroups.make_target`.
    alpha, alternative, null, unit, outcome_model, burn_in, n_permutations, waive, random_state
        As in :class:`~sklearn_subgroups.CrossfitI3` with ``n_folds=1``.

    Examples
    --------
    >>> from sklearn_subgroups.datasets import make_individual_effects
    >>> from sklearn_subgroups.interactive import MaskedExperiment
    >>> trial = make_individual_effects(1000, random_state=0)
    >>> experiment = MaskedExperiment(trial.data, trial.target, random_state=0)
    >>> experiment.shrink(experiment.candidates()["x2"], use_residual=False).done
    True
    >>> experiment.result().significant_
    True
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        alpha: float = 0.2,
        alternative: str = "greater",
        null: str = "auto",
        unit: str = "auto",
        outcome_model: Any = "auto",
        burn_in: float = 0.2,
        n_permutations: int = 999,
        waive: Any = (),
        random_state: Any = None,
    ) -> None:
        check_alpha(alpha)
        check_choice("alternative", alternative, ALTERNATIVES)
        check_options(null, unit, outcome_model, burn_in, n_permutations)
        experiment = read_experiment(X, y, {}, ("subgroup",), type(self).__name__, waive)
        needed = RESERVED_COLUMNS + (("direction",) if alternative == "two-sided" else ())
        if taken := [name for name in experiment.table.names if name in needed]:
            raise InputError(f"X has a column {taken[0]!r}, a name that is needed here. Rename it.")
        given = Settings(alpha, alternative, null, unit, 1, burn_in, n_permutations)
        settings = resolve_settings(given, experiment.target, outcome_model)
        check_design(experiment, settings.unit)
        seed = as_seed(random_state)
        # The same streams as CrossfitI3, so that auto() from the start repeats it.
        shuffle_rng, fold_rng, prediction_rng, round_rng, _ = streams(seed, 5)
        opening_rng, self._rng = spawn(spawn(round_rng, 1)[0], 2)
        coding_rng, *shuffle_rngs = spawn(shuffle_rng, 3)
        rows = code_and_check(experiment, coding_rng)
        shuffled = shuffle_units(experiment, rows, settings, *shuffle_rngs)
        if shuffled.whole_stratum is not None:
            n_small = len(np.unique(shuffled.whole_stratum[shuffled.whole_stratum >= 0]))
            raise InputError(
                f"The design has {count(n_small, 'stratum', 'strata')} with at most a fifth of the "
                "rows. There, the arms that you unmask would betray the masked ones. Use "
                "CrossfitI3, which keeps such strata away from its models."
            )
        fold = shuffled.assign_folds(1, fold_rng)
        warn_if_too_small(shuffled, fold)
        learner = Learner(outcome_model)
        shuffled = share_prediction(shuffled, learner, prediction_rng)
        self._round = open_round(shuffled, fold == 0, learner, None, opening_rng)
        ids = [f.name for f in shuffled.rows.binned.features if f.has_levels and not f.levels]
        self._features = shuffled.units.own_table().to_pandas().drop(columns=ids)
        self._features = self._features.reset_index(drop=True).copy()
        self._design = _design_columns(experiment.frame, shuffled.rows.positions(), settings.unit)
        splitter = SampleSplitter(
            rows, experiment.target, Learner(None if outcome_model is None else "auto")
        )
        overall = splitter.adjust_all(make_generator(seed)).overall(0.05)
        self._counts = replace(
            experiment.counts().after(experiment.inspection), seed=seed, overall=overall
        )

    def candidates(self) -> pd.DataFrame:
        """The masked units' features, in a random order and indexed by random ids.

        A pair or a group has its members' mean or commonest value. The zero null adds ``outcome``
        and ``residual``; for pairs, their mean and the size of their difference. Groups have
        ``masked_p_value``, the smaller of P and 1 − P. A two-sided run adds each unit's
        ``direction``, and its P is two-sided.
        """
        round_ = self._round
        settings, columns = round_.shuffled.settings, round_.visible()
        if columns:
            columns["outcome"] = settings.direction * columns["outcome"]
        if settings.unit == GROUP:
            columns["masked_p_value"] = 0.5 - columns.pop("residual")
        elif columns and settings.unit == INDIVIDUAL:
            columns["residual"] = settings.direction * columns["residual"]
        return self._frame(round_.masking.is_candidate, columns)

    def revealed(self) -> pd.DataFrame:
        """The unmasked units: features, outcome, arm, residual and ``sign``.

        A sign of +1 speaks for a gain and −1 against; 0 says nothing. A pair's ``residual`` is
        its treated member's less its control's. A group has its ``p_value`` instead.
        """
        round_, shuffled = self._round, self._round.shuffled
        sign, target = shuffled.settings.direction, shuffled.target
        columns: dict[str, Any] = {"outcome": sign * round_.outcome}
        if shuffled.settings.unit == GROUP:
            columns["p_value"] = 0.5 - round_.residual
        else:
            columns["residual"] = sign * round_.residual
        if shuffled.unit_of_row is None:
            columns |= {"treatment": target.arm, **self._design}
        elif shuffled.settings.unit == PAIR:
            outcome = sign * target.outcome
            columns["outcome_treated"] = sum_by(shuffled.unit_of_row, outcome * target.treated)
            columns["outcome_control"] = sum_by(shuffled.unit_of_row, outcome * ~target.treated)
            columns[UNIT_COLUMNS[PAIR]] = shuffled.unit_labels
        return self._frame(~round_.masking.is_candidate, columns | {"sign": round_.sign})

    def status(self) -> Bunch:
        """``n_positive``, ``n_negative`` and ``fdr_estimate`` of the candidates, and ``done``."""
        positive, negative, estimate = self._round.masking.status()
        done = self._round.masking.is_done
        return Bunch(n_positive=positive, n_negative=negative, fdr_estimate=estimate, done=done)

    def exclude(self, ids: Any) -> Bunch:
        """Drop these candidates in this order, halt at the stopping rule, and return the status."""
        self._round.masking.drop(self._read_ids(ids))
        return self.status()

    def shrink(self, scores: Any, n: int | None = None, use_residual: bool = True) -> Bunch:
        """Drop up to ``n`` candidates, lowest score first, and return the status.

        Parameters
        ----------
        scores : array-like or Series
            One number for each row of :meth:`candidates`. A Series is matched by id.
        n : int, optional
            By default, go on until done.
        use_residual : bool, default=True
            Multiply positive scores by the hidden size of the residual. That suits scores that
            are predicted gains.
        """
        check_integer("n", n, 0, also=(None,))
        self._round.masking.shrink(self._read_scores(scores), n, bool(use_residual))
        return self.status()

    def auto(self, n: int | None = None, strategy: str = "auto", estimator: Any = None) -> Bunch:
        """Let the built-in explorer learn from what is unmasked, and drop up to ``n`` candidates.

        ``strategy`` and ``estimator`` are those of :class:`~sklearn_subgroups.CrossfitI3`.
        """
        check_integer("n", n, 0, also=(None,))
        check_explorer(strategy, estimator)
        round_ = self._round
        explorer = Explorer(resolve_strategy(strategy, round_.shuffled.settings.unit), estimator)
        is_first = round_.masking.n_dropped == 0 and estimator is None
        explorer.run(round_, self._rng, round_.first_effects if is_first else None, n)
        return self.status()

    def result(self) -> MaskedResult:
        """The selection. Raises ``RuntimeError`` until the status is done."""
        masking = self._round.masking
        if not masking.is_done:
            raise RuntimeError(
                f"There is no result yet: the estimated false discovery rate is "
                f"{masking.fdr_estimate:.3g}, and must reach {masking.rule.alpha:g}. Drop more "
                "candidates, or call auto()."
            )
        return MaskedResult(self._round, self._counts)

    def __repr__(self) -> str:
        status = self.status()
        done = ", done" if status.done else ""
        return (
            f"<MaskedExperiment: {status.n_positive:,} positive and {status.n_negative:,} negative "
            f"candidates, FDR estimate {status.fdr_estimate:.3g}{done}>"
        )

    def __reduce_ex__(self, protocol: Any) -> NoReturn:
        raise TypeError(
            "A MaskedExperiment cannot be copied or saved: a copy would let you undo a drop after "
            "seeing its sign. Finish it, and keep its result()."
        )

    def _frame(self, units: Bools, columns: dict[str, Any]) -> pd.DataFrame:
        """Return these units' features and ``columns``, indexed by id."""
        round_ = self._round
        settings = round_.shuffled.settings
        if settings.unit == GROUP:
            columns = columns | {UNIT_COLUMNS[GROUP]: round_.shuffled.unit_labels}
        if settings.is_two_sided:
            columns = columns | {"direction": round_.direction}
        frame = self._features[units].copy().rename_axis("id")
        # A column of the user's keeps its name.
        return frame.assign(**{name: v[units] for name, v in columns.items() if name not in frame})

    def _read_ids(self, ids: Any) -> Ints:
        """Return ``ids`` as integers, and refuse any that repeat or are not candidates."""
        is_candidate = self._round.masking.is_candidate
        ids = np.atleast_1d(np.asarray(list(ids) if isinstance(ids, (set, frozenset)) else ids))
        if ids.ndim != 1 or (len(ids) and ids.dtype.kind not in "iu"):
            raise InputError(
                f"ids holds {ids.dtype} values of shape {ids.shape}. Pass values of "
                "candidates().index, such as candidates().index[mask]."
            )
        ids = ids.astype(np.int64)
        is_known = (ids >= 0) & (ids < len(is_candidate))
        is_known[is_known] = is_candidate[ids[is_known]]
        distinct, times = np.unique(ids, return_counts=True)
        for bad, fault in ((ids[~is_known], "are not candidates"), (distinct[times > 1], "repeat")):
            if len(bad):
                raise InputError(
                    f"The ids {listing(bad)} {fault}, so nothing was dropped. Pass each id once, "
                    "from the current candidates().index."
                )
        return ids

    def _read_scores(self, scores: Any) -> Floats:
        """Return one number for each candidate in the order of the ids, or refuse the scores."""
        ids = np.flatnonzero(self._round.masking.is_candidate)
        if isinstance(scores, pd.Series):
            is_unique = scores.index.is_unique
            if not is_unique or len(lacking := np.setdiff1d(ids, scores.index)):
                fault = f"lack the ids {listing(lacking)}" if is_unique else "repeat ids"
                raise InputError(
                    f"The scores {fault}. Index them like candidates(), or pass a plain array in "
                    "its order."
                )
            scores = scores.loc[ids]
        values = np.asarray(scores)
        if values.shape != ids.shape or values.dtype.kind not in "biuf" or np.isnan(values).any():
            raise InputError(
                f"scores must hold one number for each of the {len(ids):,} current candidates, "
                f"none of them NaN, and holds {values.dtype} values of shape {values.shape}. "
                "Compute them from candidates()."
            )
        return values.astype(np.float64)


def _design_columns(frame: pd.DataFrame, rows: Ints, unit: str) -> dict[str, np.ndarray]:
    """Return the target's design columns for these rows; none unless units are individuals."""
    names = ("propensity", "stratum", "matched_set", "subgroup") if unit == INDIVIDUAL else ()
    return {name: np.asarray(frame[name])[rows] for name in names if name in frame}
