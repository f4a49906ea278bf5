"""``build_report``."""

import html
import os
import platform
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from sklearn.pipeline import Pipeline

from .. import __version__
from .._core.errors import InputError, InputTypeError
from .._core.estimator.base import SubgroupEstimator
from .._core.estimator.composite import get_rule, trace_back, unwrap
from .._core.features import Table
from .._core.holdout import Hypothesis
from .._core.policy.decision import Decision
from .._core.rules.dialects import find_dialect
from .._core.text.overall import clear_direction
from .._core.text.summary import Answer, block_html, waiver_notice
from ..explore import SubgroupExplorer
from ..metrics import ScoreEvaluation
from ..policy import PolicyLearner
from ._baseline import baseline_table
from ._outputs import text_writer, write_whole
from ._pictures import draw_pictures

QUESTIONS = {
    "SubgroupExplorer": "Every subgroup, on every row",
    "PolicyLearner": "Policy: whom to treat, and what will it gain?",
    "SignificanceTreeClassifier": "Tree: in which subgroup is the effect easiest to prove?",
    "SignificanceForestClassifier": "Forest: does some subgroup gain?",
    "TESSScanner": "Scan: did any subgroup's outcomes change?",
    "GATESBands": "Bands: down to which rank does treating pay?",
    "CrossfitI3": "Individuals: who gained?",
    "MatchedSubgroupSelector": "Matching: which subgroups gained, without randomisation?",
    "HonestSelector": "Search: does its subgroup hold on fresh rows?",
}
SEVERAL = (
    "Each method's guarantee stands alone. Picking the best of these verdicts is not covered: the "
    "more methods you try, the likelier it is that one confirms by chance."
)
GAINS = {1: "Taking a higher outcome as the gain", -1: "Taking a lower outcome as the gain", 0: ""}
TUNED = (
    "This model was tuned on the rows that test it, so its guarantee does not hold. Put the search "
    "inside HonestSelector."
)
TRANSFORMED = (
    "The columns named here are those that reach the pipeline's last step. If an earlier step read "
    "the outcome, the guarantee holds only inside HonestSelector."
)


class Report(str):
    """A whole HTML page, as text. A notebook shows it."""

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write it, whole or not at all."""
        write_whole({Path(path): text_writer(self)})
        return Path(path)

    def _repr_html_(self) -> str:
        style = "width: 100%; height: 40em; border: 0"
        return f'<iframe sandbox style="{style}" srcdoc="{html.escape(self)}"></iframe>'


def build_report(
    fitted: Any,
    X: Any = None,
    y: Any = None,
    *,
    title: str = "Subgroup analysis",
    notes: Sequence[str] = (),
    command: str | None = None,
    dialect: str | None = None,
    knows_direction: bool = True,
) -> Report:
    """One self-contained HTML page, which needs no network and prints well.

    Parameters
    ----------
    fitted : a fitted estimator of this library, or a list of them
        Also at the end of a pipeline or a search; or what ``evaluate_score`` returned.
    X, y : optional
        What it was fitted on. They give the list of features, the baseline table, and pictures
        of the outcomes.
    title : str
    notes : sequence of str
        Anything that a reader should know about the data.
    command : str, optional
        How to repeat the analysis.
    dialect : str, optional
        Of the subgroup's SQL, as in :meth:`Rule.to_sql`.
    knows_direction : bool, default=True
        Whether the estimators' ``alternative`` says which way is good. If not, no verdict is
        coloured as a success or a harm.

    Returns
    -------
    Report
        The page as a string, with ``save(path)``.

    Examples
    --------
    >>> from sklearn_subgroups import SignificanceTreeClassifier
    >>> from sklearn_subgroups.datasets import load_star
    >>> from sklearn_subgroups.report import build_report
    >>> X, y = load_star(return_X_y=True)
    >>> tree = SignificanceTreeClassifier(random_state=0).fit(X, y)
    >>> "Effect confirmed" in build_report(tree, X, y)
    True
    """
    estimators = list(fitted.values()) if isinstance(fitted, dict) else fitted
    estimators = list(estimators) if isinstance(estimators, (list, tuple)) else [estimators]
    if not estimators:
        raise InputError("fitted is empty. Pass at least one fitted estimator.")
    find_dialect(dialect)
    results = [
        _describe(estimator, X, y, f"result-{n}", dialect, knows_direction)
        for n, estimator in enumerate(estimators, 1)
    ]
    features = getattr(estimators[0], "feature_names_in_", ()) if X is None else Table(X).names
    design_warnings = {text: None for result in results for text in result["design_warnings"]}
    waived = {check: None for result in results for check in result["waived"]}
    packages = ("scikit-learn", "numpy", "scipy", "pandas")
    versions = [f"sklearn_subgroups {__version__}", f"Python {platform.python_version()}"]
    loader = jinja2.PackageLoader(__package__)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.get_template("report.html").render(
        title=title,
        results=results,
        several=(SEVERAL if len(results) > 1 else ""),
        features=list(features),
        design_warnings=list(design_warnings),
        waivers=waiver_notice(list(waived)),
        notes=notes,
        command=command,
        versions=versions + [f"{name} {version(name)}" for name in packages],
        block=lambda block: Markup(block_html(block)),  # it escapes its own text
    )
    return Report(page)


def arm_decision(estimator: Any) -> Decision | None:
    """Return its decision, if that must name an arm and not only whom to treat."""
    has_arms = isinstance(estimator, SubgroupExplorer) and len(estimator._result.arms) > 1
    return estimator._result.decision if has_arms or isinstance(estimator, PolicyLearner) else None


def _describe(
    fitted: Any, X: Any, y: Any, anchor: str, dialect: str | None, knows_direction: bool
) -> dict[str, Any]:
    """Return what the page's template shows of one estimator."""
    if isinstance(fitted, ScoreEvaluation):
        return _describe_evaluation(fitted, anchor)
    steps, tester = unwrap(fitted, stops_at_test=True)
    if not isinstance(tester, SubgroupEstimator):
        raise InputTypeError(
            "A report needs a fitted estimator of this library that tests a subgroup, and got "
            f"{type(tester).__name__}. Wrap a classifier in HonestSelector, or give a model of the "
            "effect to GATESBands as its ranker."
        )
    summary = tester.summary()
    final = fitted
    while isinstance(final, Pipeline):
        final = final[-1]
    is_tuned = hasattr(final, "best_estimator_")
    try:
        rule = get_rule(fitted)
        sql = None if rule.is_everyone or rule.is_nobody else rule.to_sql(dialect)
        if (decision := arm_decision(tester)) is not None:
            sql = decision.map_rules(partial(trace_back, steps=steps)).to_sql(dialect)
    except ValueError:
        sql = None
    name = type(tester).__name__
    pictures = draw_pictures(fitted, X, y, anchor)
    good = tester._good_direction() if knows_direction else 0
    answers = summary._answers or [Answer(GAINS[good], summary.verdict, _style(tester, good))]
    if is_tuned or tester._counts.waived:  # its guarantee may not hold, so it gets no colour
        answers = [replace(answer, style="unconfirmed") for answer in answers]
    last = [part for part in summary.sections if not (part.is_finding or part.is_caution)]
    first = [section for section in summary.sections if section.is_finding]
    if isinstance(tester, SubgroupExplorer):
        worst = [section for section in first if section.is_first]
        baseline = [] if X is None or y is None else [baseline_table(X, y, tester._counts.labels)]
        first = [*worst, *baseline, *(section for section in first if section not in worst)]
    return {
        "anchor": anchor,
        "question": QUESTIONS.get(name, name),
        "name": name,
        "verdict": summary.verdict,
        "answers": answers,
        "design_warnings": tester._counts.design_warnings,
        "waived": tester._counts.waived,
        "seed": tester._counts.seed,
        "cautions": ([TUNED] if is_tuned else []) + ([TRANSFORMED] if steps else []),
        "parts": [
            *(picture for picture in pictures if picture.is_main),
            *first,
            *(picture for picture in pictures if not picture.is_main),
            *last,
        ],
        "sql": sql if sql and len(sql) < 5000 else None,
        "sql_title": "Each row's arm" if arm_decision(tester) else "The subgroup",
        "settings": {key: repr(value) for key, value in tester.get_params(deep=False).items()},
    }


def _describe_evaluation(found: ScoreEvaluation, anchor: str) -> dict[str, Any]:
    summary, counts = found.summary(), found.counts
    answers = [replace(a, style="unconfirmed") if counts.waived else a for a in summary._answers]
    first, *others = (section for section in summary.sections if not section.is_caution)
    return {
        "anchor": anchor,
        "question": "Score: does it rank rows by their gain?",
        "name": "evaluate_score",
        "verdict": summary.verdict,
        "answers": answers,
        "design_warnings": counts.design_warnings,
        "waived": counts.waived,
        "parts": [first, *draw_pictures(found, None, None, anchor), *others],
        "settings": {"alpha": repr(found.alpha)},
    }


def _style(tester: Any, good: int) -> str:
    """Return the verdict's style: "harm", "confirmed", "neutral" or "unconfirmed".

    ``good`` is +1 or −1 for the way that is good, and 0 if that is unknown. A change is then
    neither a success nor a harm.
    """
    result = tester._result
    overall = clear_direction(tester.overall_, result.effect.alpha)
    is_of_a_gain = getattr(result, "hypothesis", Hypothesis).is_of_a_gain
    if good * overall < 0:
        return "harm"
    if tester.significant_ and good and is_of_a_gain:
        return "confirmed"
    return "neutral" if tester.significant_ or overall else "unconfirmed"
