"""Which cells make up the study, and how its page sets them out."""

from collections.abc import Sequence
from dataclasses import dataclass

from . import (
    alarms,
    blind_spots,
    cohorts,
    equal_risk,
    explorer,
    guards,
    heavy_rows,
    measures,
    outside,
    policy,
    running,
    smooth,
    streams,
    weighted,
)
from .effect import MAIN_DESIGNS, RISKS, TRIALS
from .objectives import SKEWED


@dataclass(frozen=True)
class Figure:
    cell: str
    position: int
    is_error: bool


Entry = Figure | str


@dataclass(frozen=True)
class Table:
    promised: float | None
    header: Sequence[str]
    rows: Sequence[Sequence[Entry]]


def error(cell: str, position: int = 0) -> Figure:
    return Figure(cell, position, True)


def power(cell: str, position: int = -1) -> Figure:
    return Figure(cell, position, False)


def both(cell: str) -> list[Entry]:
    return [error(cell), power(cell)]


NONE = "–"
POWER_DESIGNS = ("three regions, 600 rows", "constant 0.17, 1,000 rows")
TREE = [
    """How often a subgroup is confirmed in a trial with no effect (`make_null_trial`). The tree has
    400 rows, and the forest twice the rows and clusters. The *usual workflow* fits a regression
    tree to the effect scores (depth 3, leaves of 40) and tests its best leaf on the same rows.""",
    Table(
        0.05,
        ["design", "tree", "forest", "usual workflow"],
        [
            [
                name,
                error(f"tree level: {name}"),
                error(f"variant level, weighted forest: {name}"),
                error(f"usual workflow: {name}"),
            ]
            for name in MAIN_DESIGNS
        ],
    ),
    """Power. Every method chooses on half the rows, with our adjustment, and meets the same test on
    the other half. The paper's recipe is a tree of fixed depth, here 3. EconML's `PolicyTree` has
    depth 3 too, and `honest=False`, since the test is on other rows; its `CausalForest` chooses the
    rows with a positive predicted effect. *Everyone* tests all of that other half; with no search,
    one could test both halves. The designs are `make_three_regions` and
    `make_constant_effect`.""",
    Table(
        None,
        ["design", "tree", "forest", "paper's recipe", "policy tree", "causal forest", "everyone"],
        [
            [
                name,
                power(f"tree power: {name}"),
                power(f"forest power: {name}"),
                power(f"tree power at depth 3: {name}"),
                *(power(f"EconML power: {name}", position) for position in (0, 1)),
                power(f"tree power: {name}", 0),
            ]
            for name in POWER_DESIGNS
        ],
    ),
    """Where we lose. With a constant effect, each row that a search leaves out is evidence lost.
    So testing everyone does best, and the causal forest does better than our tree and forest.""",
    """Groups that a plain greedy search misses: a corner that gains 0.5 while the rest lose 1
    (20,000 rows); two categories, 8% of 100,000 rows, harmed by 0.2 while the rest gain as much;
    and a flag on 3% of 5,000 rows, with an effect of 2.""",
    Table(
        None,
        ["design", *blind_spots.SEARCHES],
        [
            [name, *(power(f"blind spot, {method}: {name}") for method in blind_spots.SEARCHES)]
            for name in blind_spots.HIDDEN
        ],
    ),
]
CLAIMS = [
    """How often each claim is confirmed under its own null, with 800 rows, twice the clusters and
    no outcome model: `"heterogeneity"` where the effect is the same for all, and `baseline` where
    it is already the best policy.""",
    Table(
        0.05,
        ["design", '`objective="heterogeneity"`', "`baseline`"],
        [
            [
                name,
                error(f"variant level, heterogeneity, no outcome model: {name}"),
                error(f"variant level, the best baseline, no outcome model: {name}"),
            ]
            for name in MAIN_DESIGNS
        ],
    ),
    """Their power, where the effect is +1 in one half of the rows and −1 in the other, or where the
    baseline treats those who are harmed.""",
    Table(
        None,
        ["design", '`objective="heterogeneity"`', "`baseline`"],
        [
            [
                "normal",
                power("variant power: heterogeneity, no outcome model"),
                power("variant power: the best baseline, no outcome model"),
            ]
        ],
    ),
    """With no randomisation, `propensity_model=LogisticRegression()` on 2,000 rows of
    `make_confounded_cohort`; and with your own `effect_score`, on 800 rows and twice the clusters
    unless it says otherwise. None has an effect.""",
    Table(
        0.05,
        ["design", "confirmed"],
        [
            *(
                [f"doubly robust: {name}", error(f"variant level, doubly robust: {name}")]
                for name in ("a cohort", "a cohort of households", "rare events")
            ),
            *(
                [f"own scores: {name}", error(f"variant level, own scores: {name}")]
                for name in ("normal", "60 clusters", *SKEWED)
            ),
        ],
    ),
    """With a lognormal `cost` column, on 1,000 rows: where each row's effect equals its cost, and
    where half gain 1 more.""",
    Table(
        0.05,
        ["method", "no net gain", "power"],
        [
            [name, error(f"variant level, {name}: cost"), power(f"variant power: {name}, cost")]
            for name in blind_spots.SEARCHES
        ],
    ),
]
HONEST = [
    """How often `HonestSelector` confirms among 400 rows with no effect. Inside is a tree of depth
    2, or a `GridSearchCV` over four trees. These have no outcome model; the test has.""",
    Table(
        0.05,
        ["design", "confirmed"],
        [
            *([name, error(f"honest level: one tree, {name}")] for name in MAIN_DESIGNS),
            ["normal, `n_repeats=2`", error("honest level: one tree, 2 splits")],
            ["normal, the search", error("honest level: a small search")],
        ],
    ),
    "Its power around the tree of depth 2, with an outcome model:",
    Table(
        None, ["design", "power"], [["three regions, 600 rows", power("honest power: one tree")]]
    ),
]
EFFECT = [
    """`subgroup_effect` tests a fixed 40% of 400 rows, one-sided. *Weights* is a mask of weights.
    The rest have one large effect for all: inside less outside, how often the 95% interval misses,
    and the power.""",
    Table(
        0.05,
        ["design", "upper tail", "lower tail", "weights", "difference", "misses", "power"],
        [
            [name, *(error(cell, k) for k in (0, 1, 2, 3, 5)), power(cell)]
            for name in TRIALS
            for cell in [f"effect: {name}"]
        ],
    ),
    "How often the 95% interval for a difference of two risks misses:",
    Table(
        0.05,
        ["treated against control", "misses"],
        [[name, error(f"risks: {name}")] for name in RISKS],
    ),
    """The limit: equal means with different long tails. 10% of the treated buy (lognormal, σ =
    0.5), and 5% of controls, who spend twice as much (σ = 1.2). A one-sided 5% test confirms too
    often, and the summary's note on skewness does not always warn of it.""",
    Table(
        None,
        ["rows", "confirms", "warns"],
        [
            [n, power(f"long tails: {n} rows"), power(f"long tails: {n} rows", 0)]
            for n in ("2,000", "20,000")
        ],
    ),
]
SCAN_DESIGNS = (
    *("normal", "20% treated", "lognormal", "binary outcome", "two strata", "pairs"),
    *("20 clusters with strong effects", "a propensity for each row"),
)
PROFILE_DESIGNS = ("normal", "binary outcome", "20 clusters with strong effects")
SCAN = [
    """How often the scan confirms in a trial of 400 rows and three features with no effect; 199
    permutations. `"profile"` has two bins for each feature. The binary outcome has 3% events. The
    asymptotic bound has 2,000 rows in 8 profiles.""",
    Table(
        0.05,
        ["design", '`"residual"`', '`"profile"`'],
        [
            *(
                [
                    name,
                    error(f"scan level, residual: {name}"),
                    error(f"scan level, profile: {name}") if name in PROFILE_DESIGNS else NONE,
                ]
                for name in SCAN_DESIGNS
            ),
            ['normal, `calibration="asymptotic"`', NONE, error("scan level, asymptotic: normal")],
        ],
    ),
    """Power, and the Jaccard overlap with the affected rows; 39 permutations. The paper's recipe is
    `penalty=0`, with `reference="profile"` on STAR and `"forest"` on the *wide*
    `make_rectangle_effect`, where no two profiles match. On STAR, five of ten features keep half
    their values, among 22,825 rows, and ours has `penalty=2` and no outcome model. AIF360's scan
    has no test to compare with, so the peer is a plain t-test of everyone, with no outcome
    model.""",
    Table(
        None,
        ["design", "power", "overlap", "paper's: power", "overlap", "t-test"],
        [
            [
                name,
                *(
                    power(f"scan finds, {who}: {name}", k)
                    for who in ("ours", "paper")
                    for k in (-1, 1)
                ),
                power(f"scan finds, ours: {name}", 0),
            ]
            for name in ("STAR, shift 0.5", "wide, shift 1")
        ],
    ),
    """0/1 outcomes: 1,000 rows, ten features of which two predict the event, and 39 permutations.
    For power, the odds double for all.""",
    Table(
        0.05,
        ["events", "no effect", "power", "power with `outcome_model=None`"],
        [
            [
                name,
                error(f"scan level, {name} events", 1),
                *(power(f"scan power, {name} events", k) for k in (1, 0)),
            ]
            for name in (f"{risk:.0%}" for risk in blind_spots.RISKS)
        ],
    ),
    """The default stops its draws early. The power is on the wide design, with a shift of 0.7.""",
    Table(
        0.05,
        ["draws", "no effect", "power"],
        [
            [
                "stopped early",
                error("scan level, residual: stopped early"),
                power("scan, stopped early: power"),
            ],
            ["all 999", NONE, power("scan, stopped early: power", 0)],
        ],
    ),
]
PLAIN_BANDS = (
    *("normal, 100 rows", "lognormal, 80% treated, 100 rows", "normal, 1,000 rows"),
    *("outcome + 3, 1,000 rows", "uneven noise, 1,000 rows"),
    *("lognormal, 80% treated, 1,000 rows", "3% events, 80% treated, 1,000 rows"),
    "rare large losses, 1,000 rows",
)
BANDS = [
    """How often the 95% band misses the true curve at some cut, and how often it certifies a cut.
    The score s is given and uniform, the effect is 2s − 1 (none with 3% events), and there is no
    outcome model. The paper's recipe is its equation 5 and Theorem 1 with plug-in variances, at our
    cuts; it is for complete randomisation. *Pointwise* is a 95% bound for each cut alone.""",
    Table(
        0.05,
        ["design", "misses", "certifies", "paper's: misses", "certifies", "pointwise: misses"],
        [
            *(
                [name, *both(cell), error(cell, 2), power(cell, 3), error(cell, 1)]
                for name in PLAIN_BANDS
                for cell in [f"bands miss: {name}"]
            ),
            *(
                [f"{name}, 1,000 rows", *both(cell), NONE, NONE, error(cell, 1)]
                for name in ("strata", "pairs", "60 clusters", "propensities")
                for cell in [f"bands miss: {name}, 1,000 rows"]
            ),
            [
                "every default, with a learned score and no effect, 2,000 rows",
                error("bands level, learned score: no effect"),
                *[NONE] * 4,
            ],
        ],
    ),
    """The gain over random targeting, `curve="toc"`, with 1,000 rows and `max_cuts=20`. The peer is
    EconML's one-sided uniform band, at its own 50 cuts from 5% to 95%.""",
    Table(
        0.05,
        ["design", "misses", "certifies", "EconML: misses", "certifies"],
        [
            [
                name,
                *both(f"bands miss: {name}, 1,000 rows, toc at 20 cuts"),
                *(both(f"EconML band: {name}") if "normal" in name else [NONE] * 2),
            ]
            for name in (
                *("normal", "lognormal, 80% treated", "3% events, 80% treated"),
                *("strata", "pairs", "60 clusters", "propensities"),
            )
        ],
    ),
    """With lognormal noise or rare large losses, our band errs less than it may and certifies less
    than either peer. The cause is [its guard against skew](bands.md), which errs on the wide
    side.""",
    """With a lognormal `cost` column on 1,000 rows: how often a cut is certified where the effect
    equals the mean cost, and where the top half gains 1 more.""",
    Table(
        0.05,
        ["mean cost", "no net gain", "power"],
        [
            ["1", error("bands level, costs of mean 1"), power("bands find: costs")],
            ["5", error("bands level, costs of mean 5"), NONE],
        ],
    ),
]
INDIVIDUALS = [
    """The false discovery rate, and the share of those who gain that is selected. The design is the
    paper's Section 3.2, `make_individual_effects` with 500 rows; a scale of 0 is no effect. Here a
    harmed person counts as false for every method. The paper's recipe is its MaY-I³,
    `strategy="min_prob", refit_every=100`, on our trees in place of its random forests. Linear-BH
    imputes each row's other outcome by least squares, and applies Benjamini–Hochberg.""",
    Table(
        0.2,
        ["design", "FDR", "power", "paper's: FDR", "power", "linear-BH: FDR", "power"],
        [
            ["scale 0", error("i3: scale 0"), NONE, NONE, NONE, error("linear-BH: scale 0"), NONE],
            ["scale 0.25", *both("i3: scale 0.25"), NONE, NONE, *both("linear-BH: scale 0.25")],
            [
                "scale 1",
                *both("i3: scale 1"),
                *both("i3: paper, scale 1"),
                *both("linear-BH: scale 1"),
            ],
        ],
    ),
    """Other designs. The groups are 80, among 2,000 rows, with 199 permutations.""",
    Table(
        0.2,
        ["design", "FDR", "power"],
        [
            [name, *both(f"i3: {name}")]
            for name in (
                *("70% treated", "propensities from 20% to 80%", "complete randomisation"),
                *("heavy tails", "strata of 4", "pairs", "two-sided"),
                *("zero null", "80 groups", "groups, strata", "groups, pairs", "groups, clusters"),
                "groups, both ways",
            )
        ]
        + [["3% events, no effect", error("i3: 3% events, no effect"), NONE]],
    ),
    """Two folds spend only about half of `alpha`, which could hide a fault. So one fold of
    `MaskedExperiment` also meets an explorer that knows who is null, and uses up all of it.""",
    Table(
        0.2,
        ["design", "FDR"],
        [
            [name, error(f"masking: {name}")]
            for name in ("fair coins", "propensities from 20% to 80%")
        ],
    ),
]
MATCHED = [
    """The false discovery rate, and the share of the affected groups that is selected.
    `make_matched_sets` gives 30% of the groups the effect, under the worst bias that Γ allows.
    There is no outcome model. The paper's recipe is `sign_level="gamma"` with 4 representatives, on
    our ranking of the groups. The peer is Benjamini–Hochberg on Rosenbaum's bounds,
    `method="bh"`.""",
    Table(
        0.1,
        ["groups × sets × rows", "FDR", "power", "paper's: FDR", "power", "BH: FDR", "power"],
        [
            [
                name,
                *(
                    e
                    for m in ("defaults", "the paper's level", "bh")
                    for e in both(f"matched: {name}, {m}")
                ),
            ]
            for name in (
                "100 × 5 × 2, effect 2, Γ = 1",
                "40 × 20 × 3, effect 1.5, Γ = 2",
            )
        ],
    ),
    """Other designs under a bias of Γ = 2: 60 groups of 10 sets of three, no outcome model, and an
    effect of 2. With rare events, treatment always brings the event in an affected group. The tree
    has `min_group_size=10`.""",
    Table(
        0.1,
        ["design", "FDR", "power"],
        [
            [label, *both(f"matched: bias 2, {name}")]
            for name, label in {
                "pairs": "pairs",
                "mixed sizes and lone controls": "sets of 2 to 6, some with one control",
                "lognormal": "lognormal",
                "rare events": "3% events, 20 sets",
                "tree": "groups from the tree",
                "two-sided": "two-sided",
            }.items()
        ],
    ),
    """With a lognormal outcome little is found, since the sets with the largest gaps vote, and
    those are mostly outliers.""",
    "Built-in matching, on cohorts of 2,000 rows:",
    Table(
        0.1,
        ["design", "FDR", "power"],
        [
            ["confounded, no effect", error("matched: cohort, no effect, nearest"), NONE],
            ["confounded, an effect of 2", *both("matched: cohort, an effect of 2")],
        ],
    ),
    """Harder cohorts, with no effect and no hidden bias: five normal columns, of which the named
    form drives both treatment and outcome. How often either of two given groups is selected, in
    each direction. The interactions are x₀x₁, and x₂ where x₃ > 0.""",
    Table(
        0.1,
        ["design", "rows", *(f"{method}, {side}" for method, side in cohorts.WAYS)],
        [
            [name, f"{n:,}", *(error(f"cohort level: {name}, {n:,} rows", k) for k in range(4))]
            for name in cohorts.DESIGNS
            for n in cohorts.SIZES
        ],
    ),
    "The guarantee needs the right Γ. Nothing is promised where the bias is larger:",
    Table(
        None,
        ["design", "FDR"],
        [["given sets, a bias of 2 analysed as none", error("matched: bias 2 analysed as none")]],
    ),
]

EXPLORER = [
    """Trials of 600 rows and six columns, so about 740 subgroups, with the same effect for all. How
    often *any* two-sided interval misses it; how often it is called different; and how often a
    one-sided `worst_case` misses it, for everyone alone, where it has the least slack.""",
    Table(
        0.05,
        ["design", "any interval", "differs", "worst case"],
        [[n, *(error(f"explorer level: {n}", k) for k in range(3))] for n in explorer.DESIGNS],
    ),
    """`worst_case` where one subgroup is plainly the worst, and the test of a planned factor with
    five unequal levels, in strata.""",
    Table(
        0.05,
        ["design", "errs"],
        [
            *([f"worst case, {n}", error(f"explorer worst case: {n}")] for n in explorer.NOISES),
            ["a planned factor", error("explorer factor: no difference")],
            [
                "worst case, follow-up ends early",
                error("explorer worst case: follow-up ends early"),
            ],
            [
                "differs, ten pairs of clusters",
                error("explorer level, differs: ten pairs of clusters"),
            ],
        ],
    ),
    """Power, with ten uniform columns of which one is prognostic, and half the rows treated. Every
    method confirms a *rise* at one-sided 2.5%. The plain test is of all rows, and Holm's is over
    the two halves of each column; neither is adjusted. The explorer has 500 runs, and the others
    250.""",
    Table(
        None,
        ["effect", "rows", "explorer", "plain test", "Holm", "tree", "forest"],
        [
            [
                n,
                f"{own[0]:,}",
                power(f"explorer power: {n}"),
                *(power(f"beside the explorer: {n}", k) for k in range(4)),
            ]
            for n, own in explorer.TRIALS.items()
        ],
    ),
    'How often a *difference* is confirmed at 5%. The tree has `objective="heterogeneity"`.',
    Table(
        None,
        ["effect", "explorer", "Holm", "tree"],
        [
            [
                n,
                power(f"explorer power: {n}", 0),
                *(power(f"beside the explorer: {n}", k) for k in (4, 5)),
            ]
            for n in explorer.TRIALS
        ],
    ),
]
OUTSIDE = [
    """The layout of Novartis's benchtm, on features of our own making: 500 patients and 30 mixed
    features. The effect follows a step, a line, an AND or an OR. Its size is in units of what the
    *oracle*, a regression that knows the true form, finds with 80% power; the plain test of
    everyone has 50% power. The figures are how often heterogeneity is found at 5%. EconML's causal
    forest learns on half the rows, and the rest are tested above against below their median
    prediction. Holm's test is over the two halves of each column. A 0/1 outcome with no
    interaction has a constant odds ratio, so its differences do vary a little.""",
    Table(
        None,
        ["design", "explorer", "tree", "causal forest", "Holm", "oracle"],
        [[n, *(power(f"outside study: {n}", k) for k in range(5))] for n in outside.DESIGNS],
    ),
    """Where we lose. Holm's test beats the explorer on a step with a 0/1 outcome: the step is at a
    median, so it is one of Holm's few dozen tests, while the explorer pays for thousands of rules.
    On the other 0/1 designs, and on a continuous step, the two are about level. The tree tests on
    half of 500 rows, so it trails both, and with a 0/1 outcome it mostly trails the causal forest
    too. A trial that is sized for one known interaction is too small to find an unknown one: at
    size 1, no search has half the oracle's power.""",
]
STREAMS = [
    """`fit_table` on 3,000 rows and four columns that are sorted by arm and outcome. Its sample is
    cut down to 500 rows, and its groups of clusters to 200, so that both count.""",
    Table(
        0.05,
        ["design", "any interval", "differs", "overall interval"],
        [[n, *(error(f"table level: {n}", k) for k in range(3))] for n in streams.DESIGNS],
    ),
    Table(
        None,
        ["a rise is confirmed", "`fit`", "`fit_table`"],
        [["0.45 in a corner, else −0.05", *(power("table power: a corner", k) for k in (0, 1))]],
    ),
]
MEASURES = [
    """800 rows and three columns, in three strata with unequal shares or in 60 unequal clusters.
    The effect is the same for all on the measure's own scale; for the explorer it is 0 in half the
    runs. With times, treated rows drop out three times as fast, and so do those with a high value
    of one column. The risk ratio is constant over baseline risks from 3% to 20%. The tree has
    depth 2.""",
    Table(
        0.05,
        ["design", "explorer: any interval", "differs", "tree: no effect", "interval", "differs"],
        [
            [
                n,
                *(error(f"measure, explorer: {n}", k) for k in range(2)),
                *(error(f"measure, tree: {n}", k) for k in range(3)),
            ]
            for n, *_ in measures.EACH
        ],
    ),
    """Where an arm may happen to lack the few rows that carry its mean: 600 rows, a real effect for
    all, and no outcome model. Propensities run from 0.05 to 0.95, and fall as the outcome rises.
    Weights are lognormal, with 20% treated. Risks are 4% to 22%. The first three columns are
    `subgroup_effect` with a random 30% inside, and the explorer has depth 1.""",
    Table(
        0.05,
        ["design", "overall", "inside", "differs", "explorer: any interval", "differs", "power"],
        [
            [name, *(error(cell, k) for k in (0, 4, 1, 2, 3)), power(cell)]
            for name in map(", ".join, heavy_rows.DESIGNS)
            for cell in [f"heavy rows: {name}"]
        ],
    ),
    "Four arms and three outcomes, with no effect, in the explorer.",
    Table(
        0.05,
        ["design", "any interval", "differs", "any overall interval"],
        [[d, *(error(f"several arms: {d}", k) for k in range(3))] for d in measures.DESIGNS],
    ),
    """Power, where half the rows gain: 3,000 rows, or 800 for the four arms. Each has 100 runs. It
    is low with 10% take-up, which shrinks the effect of assignment tenfold, and with rare events;
    more so with clusters, where only 60 units are randomised.""",
    Table(
        None,
        ["design", "explorer", "tree"],
        [
            *(
                [n, power(f"measure power: {n}"), power(f"measure power: {n}", 0)]
                for n, *_ in measures.EACH
            ),
            *(
                [f"one of four arms, {d}", power(f"several arms, power: {d}"), NONE]
                for d in measures.DESIGNS
            ),
        ],
    ),
]

EQUAL_RISK = [
    """How often a hazard or odds ratio is said to differ, among about 100 subgroups, though every
    patient has the same one. There are three equally likely stages and two normal features.
    *Mixed* is the plain comparison of a subgroup's ratio with the rest's.""",
    Table(
        0.05,
        ["design", "rows", "at equal risk", "mixed"],
        [
            [name, f"{n_rows:,}", error(f"equal risk: {name}"), power(f"equal risk: {name}", 1)]
            for name, (n_rows, _) in equal_risk.NULLS.items()
        ],
    ),
    """Power, with 1,000 patients. In the last design the effect follows the risk, and so the time
    of the events. A delayed effect, which must not count as a difference, could partly explain it;
    and mixing the risks adds a false difference to the real one. The *oracle* is told the true
    stages, and that the effect does not change with time.""",
    Table(
        None,
        ["hazard ratios", "at equal risk", "mixed, adjusted", "mixed, unadjusted", "oracle"],
        [
            [name, *(power(f"equal risk, power: {name}", k) for k in (3, 2, 1, 0))]
            for name in equal_risk.ALTERNATIVES
        ],
    ),
]

POLICIES = [
    """How often `PolicyLearner` errs when every row has the same effects, with 600 rows and five
    columns. A *false gain* is confirmed though the returned policy has none. *Targeting* is said to
    pay. The *bound* is above the returned policy's true gain.""",
    Table(
        0.05,
        ["design", "false gain", "targeting", "bound"],
        [[name, *(error(f"policy level: {name}", k) for k in range(3))] for name in policy.NULLS],
    ),
    """On [the effect model's designs](accuracy.md#our-own-designs), with 300 runs, or 50 for the
    last two. A *gain* is the returned policy's true one, as a share of the best possible. The
    trees have depth 2 and 30 runs.
    EconML's `DRPolicyTree` is given the right models, and all the rows.""",
    Table(
        0.05,
        ["design", "bound", "confirmed", "gain", "if unconfirmed is 0", "our tree", "EconML's"],
        [
            [
                name,
                error(f"policy gain: {name}"),
                *(power(f"policy gain: {name}", k) for k in (3, 1, 2)),
                *(power(f"policy trees: {name}", k) for k in (1, 0)),
            ]
            for name in policy.OWN
        ],
    ),
    """Two treated arms with costs, a budget that binds, 20,000 rows and 20 runs.""",
    Table(
        None,
        ["policy", "overspends", "gain"],
        [[name, *(power(f"policy budget: {name}", k) for k in (0, 1))] for name in policy.BUDGETED],
    ),
]

RUNNING = [
    """How often the explorer makes a false claim at any look, with no effect. The looks are
    evenly spaced up to twice the 3,500 rows that were planned. There are three columns, and
    rules of one condition. It is fitted only where a plain statistic comes near a critical
    value. The last column is an ordinary test of the overall effect, read as often.""",
    Table(
        0.05,
        ["outcome", "looks", *running.QUESTIONS, "an ordinary test"],
        [
            [
                name,
                str(n_looks),
                *(error(f"looks level: {name}", 5 * k + question) for question in range(5)),
                power(f"looks level: {name}", running.N_ERRORS + k),
            ]
            for name in running.OUTCOMES
            for k, n_looks in enumerate(running.N_LOOKS)
        ],
    ),
    """How often `subgroup_effect`'s interval misses at any of 14 looks, with skew and 30% treated.
    And how often it confirms an effect for which the plan has a power of 80%.""",
    Table(
        0.05,
        ["misses", "power of one ordinary test", "at any of 14 looks"],
        [[error("looks, one subgroup"), power("looks power", 0), power("looks power")]],
    ),
]

WEIGHTED = [
    """With `propensity_model="auto"`, six columns, and a step and an interaction in both the
    propensity and the outcome. The first three figures have no effect, and 300 runs at 40,000 rows.
    For *power*, half the rows gain; it has 100 runs, or 40. DoubleML has boosted models, and tests
    both halves of each column with Holm's correction. One of those is the group
    that gains.""",
    Table(
        0.05,
        [
            "outcome, rows",
            "overall",
            "rise or fall",
            "differs",
            "power",
            "DoubleML's errors",
            "its power",
        ],
        [
            [
                name,
                *(error(f"weighted level: {name}", k) for k in range(3)),
                power(f"weighted power: {name}"),
                *(power(f"weighted, DoubleML: {name}", k) for k in range(2)),
            ]
            for name in (f"{law}, {n:,}" for law in weighted.LAWS for n in weighted.SIZES)
        ],
    ),
]

SMOOTH = [
    """How often the explorer says that the effect differs, with 500 rows and 30 mixed columns. A
    test that knew the effect's shape would have a z of 4.2. Both columns have the same trials.""",
    Table(
        None,
        ["effect", "subgroups alone", "with trends and the diffuse test"],
        [[name, *(power(f"smooth tiers: {name}", k) for k in (0, 1))] for name in smooth.EFFECTS],
    ),
    """How often it says so when all have one large effect, with 1,000 to 1,500 rows.""",
    Table(
        0.05,
        ["effect", "differs"],
        [[name, error(f"explorer level, one effect: {name}")] for name in smooth.LARGE_EFFECTS],
    ),
    """How often any of four slopes' intervals misses, and how often the real slope is confirmed.
    There are 1,000 rows with lognormal noise, 30% are treated, and a fifth lack that column.""",
    Table(0.05, ["", "misses", "power"], [["`trends_`", *both(smooth.SLOPES)]]),
    """How often the bands certify a cut at their defaults, with the effect model as their ranker.
    The designs are [those of its benchmark](accuracy.md#our-own-designs).""",
    Table(None, ["design", "power"], [[n, power(f"bands rank: {n}")] for n in smooth.RANKED]),
]

GUARDS = [
    """How often a test or an interval errs with [each guard](effects.md#the-guards), and on the
    same data without it. All the other guards stay. Most designs are those of other sections.""",
    Table(
        0.05,
        ["guard: design", "with it", "without it"],
        [
            [f"{guard}: {design}", *(error(f"guard: {guard}", position) for position in (0, 1))]
            for guard, (design, *_) in guards.DESIGNS.items()
        ],
    ),
]

ALARMS = [
    """How often a sound experiment is refused, for any reason but an arm left with under two
    outcomes. Each run draws one of 11 kinds of outcome, an effect of up to 2 standard deviations, 5
    to 200 features of every kind with an ID, and a share of lost outcomes of up to 30%. Three files
    in ten are sorted by arm. The largest have up
    to 20 features, and 10 runs.""",
    Table(
        alarms.PROMISED,
        ["design", "50 to 500 rows", "1,000 to 20,000", "100,000 or 1,000,000"],
        [
            [design, *(error(f"false alarms, {size}: {design}") for size in alarms.SIZES)]
            for design in alarms.DESIGNS
        ],
    ),
    Table(None, ["fault", "refused"], [[f, power(f"true alarms: {f}")] for f in alarms.FAULTS]),
]

SECTIONS: dict[str, list[Table | str]] = {
    "The explorer": EXPLORER,
    "Policies": POLICIES,
    "Looking while it runs": RUNNING,
    "Cohorts in the explorer": WEIGHTED,
    "Smooth effects": SMOOTH,
    "Ratios at equal risk": EQUAL_RISK,
    "A study of others' design": OUTSIDE,
    "Tables larger than memory": STREAMS,
    "Measures of effect": MEASURES,
    "Trees and forests": TREE,
    "The tree's other claims": CLAIMS,
    "Tuning": HONEST,
    "The scan": SCAN,
    "The bands": BANDS,
    "Individuals": INDIVIDUALS,
    "Matched subgroups": MATCHED,
    "The effect test": EFFECT,
    "The guards": GUARDS,
    "Design checks": ALARMS,
}


def cells_of(section: str) -> list[str]:
    tables = (part for part in SECTIONS[section] if isinstance(part, Table))
    entries = (entry for table in tables for row in table.rows for entry in row)
    return list(dict.fromkeys(entry.cell for entry in entries if isinstance(entry, Figure)))
