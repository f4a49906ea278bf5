"""Run the crossed study, and write its page."""

import argparse
import sys
import time
from collections.abc import Iterable, Iterator

import pandas as pd

from ...pages import DOC, describe_machine, paragraph, table, write_page
from ..cells import LEVEL
from .claims import ERRORS, POWERS
from .designs import LIMIT
from .faults import FAULTS
from .pools import FALSE_ALARM, N_FOLLOWED, clearest_sign, follow_up, pool, simulate

N_RUNS, N_SHOWN, MIN_SHOWN_RUNS = 25_000, 8, 50


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=N_RUNS)
    n_runs, started = parser.parse_args().runs, time.perf_counter()
    pools = pool(runs := simulate(range(n_runs), n_jobs=-1))
    minutes = (time.perf_counter() - started) / 60
    faulty = pd.DataFrame({fault: clearest_sign(runs, fault, n_jobs=-1) for fault in FAULTS}).T
    nearest = pools.query("not is_limit").nsmallest(N_FOLLOWED, "chance")
    nearest = nearest.apply(follow_up, axis=1, n_jobs=-1)
    write_page(DOC / "crossed.md", [*render(pools, n_runs, minutes), *suspects(nearest, faulty)])
    return int(nearest["is_flagged"].any())


def render(pools: pd.DataFrame, n_runs: int, minutes: float) -> Iterator[str]:
    errors = pools[pools["claim"].isin(ERRORS) & ~pools["is_limit"]]
    yield "<!-- `make validity` writes this page. Its text is in build_tools/validity/crossed. -->"
    yield "# The crossed study"
    yield paragraph(
        f"""We chose each cell of [the other study](validity.md), so it can only show the faults
        that we thought of. Here each run draws its own design from the factors below, and every
        claim that its fit makes is scored against the known truth. The runs are pooled by each
        level, and by each pair of levels. A pool is flagged if its errors exceed the promised
        {LEVEL:g} by more than chance allows among so many pools: a sound library gets any flag in
        {FALSE_ALARM:.0%} of
        such studies. Design checks are off, so that no run is refused."""
    )
    yield paragraph(
        f"""**{errors["is_flagged"].sum() or "None"} of {len(errors):,} pooled error rates
        {"are" if errors["is_flagged"].sum() > 1 else "is"} flagged.** {n_runs:,} runs took
        {minutes:.0f} minutes on {describe_machine("scikit-learn", "numpy")}. The runs with
        "{": ".join(LIMIT)}" are [the known limit](limits.md#long-tails), and in no other
        pool."""
    )
    yield table(
        ["claim", "it errs if"],
        [
            ["overall", "an interval of `overalls_` or `overall_` misses"],
            [
                "intervals",
                "any simultaneous interval misses; for `subgroup_effect`, the one inside",
            ],
            [
                "differs",
                "any interval of a difference misses; or one effect for all is said to differ, by "
                "a subgroup, a trend or the diffuse test",
            ],
            [
                "slope",
                "`trends_` confirms one along a column of noise; or a projection's interval misses",
            ],
            [
                "ratios differ",
                "a hazard or odds ratio is said to differ, though all have the same one",
            ],
            [
                "factor, trend",
                "the planned factor's test rejects, though its levels have one effect",
            ],
            ["worst case", "the bound is above the truth in some subgroup of a fifth of the rows"],
            ["selection", "those who are marked, as confirmed, do not gain on average"],
            [
                "gain",
                "a policy's bound is above the returned policy's true gain; "
                "or `policy_value`'s interval misses",
            ],
            [
                "targeting",
                "it is said to pay, though a policy that ignores the features is as good",
            ],
        ],
    )
    yield "## By level"
    yield paragraph(
        """The last two columns are power: how often a real gain is confirmed, and a real
        difference. A constant effect is about four standard errors of a simple trial. A large one
        is 1 on the scale of the outcome's model, or doubles a risk. A varied one is twice the first
        for half the people, and a loss of half of it for the rest."""
    )
    single = pools.query("order < 2")
    rates = single.pivot(index="pool", columns="claim", values="rate").reindex(
        single["pool"].unique()
    )
    rates = rates.reindex(columns=[*ERRORS, *POWERS]).map(
        lambda rate: "–" if pd.isna(rate) else f"{rate:.3f}"
    )
    yield table(
        ["pool", *rates],
        ([name, *row] for name, row in zip(rates.index, rates.to_numpy(), strict=True)),
    )
    yield "## The pools with the least power"
    powers = pools[pools["claim"].isin(POWERS) & (pools["runs"] >= MIN_SHOWN_RUNS)]
    yield _listing(powers.nsmallest(N_SHOWN, "rate"))


def suspects(nearest: pd.DataFrame, faulty: pd.DataFrame) -> Iterator[str]:
    yield "## The pools nearest to a flag"
    yield paragraph(
        f"""Among so many pools, a small one can hide a real excess. So each of these was given
        fresh runs, and is also flagged if they alone err too often. For a sound library that
        happens in at most {FALSE_ALARM:.0%} of studies."""
    )
    yield _listing(nearest)
    yield "## Can it see a fault?"
    yield paragraph(
        """Each of these faults was put in, and the runs that it could touch were made again. Beside
        it is the pool that then came nearest to a flag."""
    )
    yield _listing(faulty, fault=faulty.index)
    yield paragraph(
        """A fault passes if it adds only a few points of error, or needs three or more levels
        together. Comparing hazard ratios with the risks mixed needs many events, a large effect and
        unequal risks at once. So such faults have [cells of their
        own](validity.md#ratios-at-equal-risk)."""
    )


def _listing(pools: pd.DataFrame, **first: Iterable[str]) -> str:
    columns = first | {
        "pool": pools["pool"],
        "claim": pools["claim"],
        "runs": map("{:,}".format, pools["runs"]),
        "rate": map("{:.3f}".format, pools["rate"]),
    }
    if "fresh_rate" in pools:
        columns["fresh runs"] = map("{:,}".format, pools["fresh_runs"])
        columns["their rate"] = map("{:.3f}".format, pools["fresh_rate"])
        columns["flagged"] = ["yes" if is_flagged else "no" for is_flagged in pools["is_flagged"]]
    return table(list(columns), zip(*columns.values(), strict=True))


if __name__ == "__main__":
    sys.exit(main())
