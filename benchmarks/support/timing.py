"""Warm medians, peak memory, and the line that sets a ratio beside its target."""

import os
import statistics
import timeit
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import pymc_capture as pc

TURNS = 7  # The sides take turns, because a shared machine's speed drifts from second to second.


class Skipped(Exception):
    """A benchmark lacks its data or its peer."""


@dataclass(frozen=True)
class Comparison:
    """Our cost beside another. The target is met if ours / theirs is at most ``most``."""

    what: str
    ours: float
    theirs: float
    most: float
    unit: str = "s"

    def __str__(self) -> str:
        ratio = self.ours / self.theirs
        said = f"{ratio:.2f} times the cost (target {self.most:g})"
        if self.most < 1:
            said = f"{1 / ratio:.1f} times faster (target {1 / self.most:.3g})"
        verdict = "met" if ratio <= self.most else "MISSED"
        return (
            f"{self.what}: {self.ours:.3g} against {self.theirs:.3g} {self.unit}, {said}: {verdict}"
        )


def seconds(work: Callable[[], object], repeats: int = 9) -> float:
    """The median time of a call, after one call to warm up."""
    work()
    return statistics.median(timeit.repeat(work, "gc.enable()", repeat=repeats, number=1))


def in_turns(*sides: Callable[[], object], turns: int = TURNS, repeats: int = 1) -> list[float]:
    """The median time of each side, over turns in which each warms up and is timed."""
    times = [[seconds(work, repeats) for work in sides] for _ in range(turns)]
    return [statistics.median(own) for own in zip(*times, strict=True)]


def megabytes(work: Callable[[], object]) -> float:
    """The most memory that a call holds at once, as Python, NumPy and Numba report it."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def with_interval(model: object) -> tuple[float, pc.Interval]:
    fit = model.fit()
    return fit.N, fit.interval()


def reference_table(name: str) -> pd.DataFrame:
    """A table that we simulated, or one from the folder of reference data."""
    ours = Path(__file__).parents[2] / "tests" / "simulated" / name
    folder = os.environ.get("PYMC_CAPTURE_REFERENCE_DATA")
    if not (ours.exists() or folder):
        raise Skipped(f"it needs {name}; set PYMC_CAPTURE_REFERENCE_DATA")
    return pd.read_csv(ours if ours.exists() else Path(folder) / name)
