"""The bundled studies. Their credits and cautions are in ``descr``."""

from importlib.resources import files
from typing import Any

import pandas as pd
from sklearn.utils import Bunch

from .._core.errors import InputError
from .._core.estimator.parameters import check_choice
from .._core.target import make_target

STAR_FEATURES = ["gender", "ethnicity", "birth", "lunch", "school_type"]
STAR_PANEL_FEATURES = [
    "gender",
    "ethnicity",
    "grade",
    "lunch",
    "school_type",
    "teacher_degree",
    "teacher_ladder",
    "teacher_experience",
    "teacher_ethnicity",
]
STAR_GRADES = ("k", "1", "2", "3")


def load_star(
    grade: str | int = "k",
    *,
    treated: str = "small",
    control: str = "regular",
    as_randomised: bool = False,
    return_X_y: bool = False,
) -> Any:
    """Tennessee STAR: pupils randomised within schools to small, regular or aide classes.

    Kindergarten has 5,786 pupils in 79 schools. The outcome is the reading plus the maths score.

    Parameters
    ----------
    grade : {"k", 1, 2, 3, "all"}, default="k"
        ``"all"`` stacks the grades into 24,181 rows, with the teachers among the features. It
        repeats pupils, and is meant for replication: see ``DESCR``.
    treated, control : {"small", "regular", "aide"}
        The arms to compare. The third keeps its rows, with ``treatment`` −1.
    as_randomised : bool, default=False
        Declare more of the design than the schools. **Use it beyond kindergarten**, where the
        schools alone fail the design checks. Grades 1 to 3 then have a stratum for each school and
        year of entry. The panel keeps to those who entered in kindergarten, with classrooms as
        clusters. See ``DESCR``.
    return_X_y : bool, default=False
        Return only ``(data, target)``.

    Returns
    -------
    Bunch
        ``data``, ``target``, ``frame`` (every column) and ``DESCR`` (credit, terms, cautions).
    """
    if str(grade) not in (*STAR_GRADES, "all"):
        raise InputError(f"grade={grade!r} is not known. Use 'k', 1, 2, 3 or 'all'.")
    frame = _read("star", dtype={"grade": str, "entry_grade": str})
    features, strata = STAR_PANEL_FEATURES, ["school_id", "grade"]
    if grade != "all":
        frame = frame[frame["grade"] == str(grade)].reset_index(drop=True)
        features, strata = STAR_FEATURES, ["school_id"]
    arms, design = frame["arm"], {"stratum": frame[strata]}
    if as_randomised and grade == "all":
        # A classroom mixes years of entry, so they cannot be its strata.
        arms = arms.where(frame["entry_grade"] == "k", "joined later")
        design["cluster"] = frame["classroom"]
    elif as_randomised:
        design["stratum"] = frame[["school_id", "entry_grade"]]
    target = make_target(frame["score"], arms, treated=treated, control=control, **design)
    return _bundle("star", frame, frame[features], target, return_X_y)


def load_prostate(
    *,
    treated: Any = "5.0 mg",
    control: str = "placebo",
    censored: bool = False,
    return_X_y: bool = False,
) -> Any:
    """Byar and Green's trial of oestrogen in 502 men with prostate cancer.

    The outcome is months of survival or follow-up. ``treated`` and ``control`` are two of
    "placebo", "0.2 mg", "1.0 mg" and "5.0 mg". With ``censored=True`` the target has ``event``;
    without it, a man who was still alive counts as if he had died. Otherwise as :func:`load_star`.
    """
    frame = _read("prostate")
    event = frame["died"] if censored else None
    target = make_target(
        frame["months"], frame["arm"], treated=treated, control=control, event=event
    )
    data = frame.drop(columns=["months", "died", "arm"])
    return _bundle("prostate", frame, data, target, return_X_y)


def load_colon(
    endpoint: str = "death",
    *,
    treated: Any = ("Lev", "Lev+5FU"),
    control: str = "Obs",
    return_X_y: bool = False,
) -> Any:
    """A trial of chemotherapy after surgery, in 929 patients with colon cancer.

    The outcome is the days to ``endpoint``, "death" (452 events) or "recurrence" (468), with
    ``event``. By default levamisole, alone and with fluorouracil, is compared with observation.
    Only the explorer takes both arms at once: for another estimator, name one as ``treated``.
    Returns as :func:`load_star`.
    """
    check_choice("endpoint", endpoint, ("death", "recurrence"))
    frame = _read("colon").query("endpoint == @endpoint").drop(columns="endpoint")
    frame = frame.reset_index(drop=True)
    arms = list(treated) if isinstance(treated, tuple) else treated
    target = make_target(
        frame["time"], frame["rx"], treated=arms, control=control, event=frame["event"]
    )
    data = frame.drop(columns=["id", "rx", "time", "event", "node4"])
    return _bundle("colon", frame, data, target, return_X_y)


def load_jobs(*, return_X_y: bool = False) -> Any:
    """JOBS II: 899 people out of work, 600 of them invited to a job-search workshop; 372 came.

    The outcome is a score of depression, so lower is better. The target has ``received``.
    Returns as :func:`load_star`.
    """
    frame = _read("jobs")
    target = make_target(frame["depress2"], frame["treat"], received=frame["comply"])
    data = frame.drop(columns=["depress2", "treat", "comply", "job_seek", "work1"])
    return _bundle("jobs", frame, data, target, return_X_y)


def load_nhefs(*, return_X_y: bool = False) -> Any:
    """NHEFS: 1,566 smokers followed from 1971 to 1982, of whom 403 quit. **Not randomised.**

    The outcome is the change of weight in kilograms. Returns as :func:`load_star`.
    """
    frame = _read("nhefs")
    target = make_target(frame["weight_change"], frame["quit_smoking"])
    data = frame.drop(columns=["weight_change", "quit_smoking", "death"])
    return _bundle("nhefs", frame, data, target, return_X_y)


def load_lalonde(controls: str = "experiment", *, return_X_y: bool = False) -> Any:
    """The National Supported Work job-training experiment: 185 trained men and 260 controls.

    The outcome is earnings in 1978, in dollars. ``controls="survey"`` swaps the controls for
    15,992 survey respondents, who were **not randomised**. Returns as :func:`load_star`.
    """
    check_choice("controls", controls, ("experiment", "survey"))
    frame = _read("lalonde_experiment")
    if controls == "survey":
        frame = pd.concat([frame[frame["treat"] == 1], _read("lalonde_survey")], ignore_index=True)
    target = make_target(frame["re78"], frame["treat"])
    return _bundle("lalonde", frame, frame.drop(columns=["re78", "treat"]), target, return_X_y)


def load_hiv_results(*, return_X_y: bool = False) -> Any:
    """Thornton's trial in Malawi: 2,830 people, 2,207 of them paid to collect an HIV test result.

    The outcome is whether they did. Villages are the strata. Returns as :func:`load_star`.
    """
    frame = _read("hiv_results")
    target = make_target(frame["got_result"], frame["any_incentive"], stratum=frame["village"])
    data = frame[["age", "distance_km", "hiv_positive"]]
    return _bundle("hiv_results", frame, data, target, return_X_y)


def _read(name: str, **options: Any) -> pd.DataFrame:
    with (files(__package__) / "data" / f"{name}.csv.gz").open("rb") as file:
        return pd.read_csv(file, compression="gzip", **options)


def _bundle(
    name: str, frame: pd.DataFrame, data: pd.DataFrame, target: pd.DataFrame, return_X_y: bool
) -> Any:
    """Return what a loader does: ``(data, target)``, or a ``Bunch`` with the description."""
    data = data.copy()
    if return_X_y:
        return data, target
    description = (files(__package__) / "descr" / f"{name}.txt").read_text(encoding="utf-8")
    return Bunch(data=data, target=target, frame=frame, DESCR=description)
