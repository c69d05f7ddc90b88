"""Each model beside the plain count fit, and beside itself at ten times the rows."""

from collections.abc import Callable
from functools import partial

import pandas as pd

import pymc_capture as pc
from benchmarks.support.studies import WIDE, counts_table, events_table, histories_table, with_gaps
from benchmarks.support.timing import (
    Comparison,
    in_turns,
    megabytes,
    reference_table,
    with_interval,
)

COLUMNS = [f"y{j}" for j in range(5)]
TIMED = partial(pc.IntensityModel, duration=30, baseline="parametric")


def trapping(rows: int) -> Callable:
    periods = pd.DataFrame({"period": range(1, 7), "traps": rows // 2})
    return partial(
        pc.TrappingModel, *pc.simulate_trapping(3 * rows // 2, 0.45 / rows, periods, seed=1)
    )


MODELS: dict[str, Callable[[int], Callable]] = {
    "counts": lambda rows: partial(pc.CountModel, WIDE, counts_table(rows)),
    "missing covariates": lambda rows: partial(
        pc.CountModel, WIDE, with_gaps(counts_table(rows)), missing="~ a + captures"
    ),
    "capture times": lambda rows: partial(
        TIMED, "~ a * time + b + c + d", events_table(counts_table(rows))
    ),
    "histories": lambda rows: partial(
        pc.HistoryModel, "~ a + marked", histories_table(rows), histories=COLUMNS
    ),
    "lists": lambda rows: partial(
        pc.ListModel, "~ y0 * y1 + y2 + y3 + y4 + y4:a", histories_table(rows), lists=COLUMNS
    ),
    "trapping": trapping,
}


def costs(*makers: Callable, repeats: int = 1) -> list[float]:
    return in_turns(*(lambda m=m: with_interval(m()) for m in makers), repeats=repeats)


def tenfold(name: str, memory: bool) -> Comparison:
    makers = [MODELS[name](rows) for rows in (100_000, 10_000)]
    what = f"{name} at 100,000 individuals, against 10,000"
    if memory:
        return Comparison(
            what, *(megabytes(lambda m=m: with_interval(m())) for m in makers), 12, "MB"
        )
    return Comparison(what, *costs(*makers), 12)


def against_counts(name: str, most: float = 10) -> Comparison:
    ours, plain = costs(*(MODELS[model](100_000) for model in (name, "counts")))
    return Comparison(f"{name} at 100,000 individuals, against plain counts", ours, plain, most)


def small_two_step() -> Comparison:
    table, formula = reference_table("missing_poisson.csv"), "captures ~ x1 + x2 + y"
    ours, plain = costs(
        partial(pc.CountModel, formula, table, missing="~ x1 + x2 + captures"),
        partial(pc.CountModel, formula, table.fillna(0.5)),
        repeats=5,
    )
    return Comparison(
        "missing covariates at 248 individuals, against plain counts", ours, plain, 10
    )


def small_times() -> Comparison:
    events = reference_table("capture_times.csv")
    ours, plain = costs(
        partial(TIMED, "~ z * time", events),
        partial(pc.CountModel, "captures ~ z", pc.to_counts(events, covariates=["z"])),
        repeats=5,
    )
    return Comparison("capture times at 318 individuals, against plain counts", ours, plain, 10)


COMPARISONS = [small_two_step, small_times]
COMPARISONS += [partial(against_counts, name) for name in ("missing covariates", "capture times")]
COMPARISONS += [partial(against_counts, "lists", 15)]
COMPARISONS += [partial(tenfold, name, memory) for name in MODELS for memory in (False, True)]
