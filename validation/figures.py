"""A paper's printed figure, how to measure ours, and how far apart the two are."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from pymc_capture.inference.profile import CUTOFF_95
from pymc_capture.simulation.performance import StudyResult
from validation.cells import Cell

Measured = tuple[float, float]  # a value and its Monte Carlo standard error


@dataclass(frozen=True)
class Measure:
    of: Callable[[StudyResult], Measured]
    digits: int = 1
    is_percent: bool = False


@dataclass(frozen=True)
class Figure:
    row: str
    column: str
    cell: Cell
    measure: Measure
    printed: str = ""  # as the paper has it, since its last digit says how it was rounded
    paper_replicates: int = 2000

    def compare(self, result: StudyResult) -> dict[str, object]:
        ours, error = self.measure.of(result)
        style = f".{self.measure.digits}f" if abs(ours) < 1e5 else ".1e"
        shown = f"{ours:{style}} ± {error:{style}}"
        gap = self._gap(ours, error, result.replicates) if self.printed else math.nan
        row = {"row": self.row, "column": self.column, "ours": shown, "paper": self.printed}
        return row | {"gap": round(gap, 2)}

    def _gap(self, ours: float, error: float, replicates: int) -> float:
        """The difference beyond rounding, in standard errors of the two simulations together."""
        mantissa, _, exponent = self.printed.partition("e")
        unit = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
        theirs = min(max(ours, float(self.printed) - unit / 2), float(self.printed) + unit / 2)
        if ours == theirs:
            return 0.0
        spread = error * math.sqrt(replicates)
        if self.measure.is_percent:  # Our own error is 0 at a share of 100%.
            spread = math.sqrt((ours + theirs) / 2 * (100 - (ours + theirs) / 2))
        return (ours - theirs) / (spread * math.sqrt(1 / replicates + 1 / self.paper_replicates))


def along(
    row: str,
    columns: Iterable[tuple[str, Cell, Measure]],
    printed: str,
    paper_replicates: int = 2000,
) -> Iterator[Figure]:
    """One printed row. A dash stands for a figure that the paper leaves out."""
    for (column, cell, measure), text in zip(columns, printed.split(), strict=True):
        yield Figure(row, column, cell, measure, "" if text == "-" else text, paper_replicates)


def cells_of(figures: Sequence[Figure]) -> list[Cell]:
    return list(dict.fromkeys(figure.cell for figure in figures))


def _pair(row: pd.Series, name: str, scale: float = 1.0) -> Measured:
    return scale * row[name], scale * row[f"{name}_mcse"]


def _rows(result: StudyResult, estimator: str) -> pd.DataFrame:
    rows = result.results
    return rows[(rows["estimator"] == estimator) & (rows["quantity"] == "N")]


def statistic(
    name: str, estimator: str, quantity: str = "N", scale: float = 1.0, digits: int = 1
) -> Measure:
    """A column of ``StudyResult.estimates``."""
    return Measure(lambda r: _pair(r.estimates().loc[estimator, quantity], name, scale), digits)


def _average(values: Callable[[StudyResult], pd.Series], digits: int = 1) -> Measure:
    return Measure(lambda result: (values(result).mean(), values(result).sem()), digits)


def mean(estimator: str) -> Measure:
    return _average(lambda result: _rows(result, estimator)["estimate"])


def mse(estimator: str, relative: bool = False) -> Measure:
    def squares(result: StudyResult) -> pd.Series:
        N = result.truth["N"]
        return (_rows(result, estimator)["estimate"] - N) ** 2 / (N if relative else 1)

    return _average(squares)


def absolute_error(estimator: str) -> Measure:
    return _average(lambda r: (_rows(r, estimator)["estimate"] - r.truth["N"]).abs())


def caught(estimator: str) -> Measure:
    """The percentage of the population that was seen."""
    return _average(lambda result: 100 * _rows(result, estimator)["seen"] / result.truth["N"], 2)


def median(estimator: str) -> Measure:
    def of(result: StudyResult) -> Measured:
        values = _rows(result, estimator)["estimate"]
        step = 1 / math.sqrt(len(values))  # two standard errors of the share below the median
        low, high = values.quantile([max(0.5 - step, 0), min(0.5 + step, 1)])
        return values.median(), (high - low) / 4

    return Measure(of)


def coverage(
    estimator: str, interval: str, side: str = "two_sided", level: float = 0.95
) -> Measure:
    def of(result: StudyResult) -> Measured:
        return _pair(result.coverage(level).loc[(estimator, "N", interval)], side, 100)

    return Measure(of, is_percent=True)


def coverage_if(estimator: str, warned: bool) -> Measure:
    """The 95% profile interval's coverage among the fits with a warning, or without one."""

    def hits(result: StudyResult) -> pd.Series:
        rows = _rows(result, estimator)
        return 100.0 * (rows["profile"][rows["warned"] == warned] ** 2 <= CUTOFF_95)

    return _average(hits)


def rejected(test: str, significance: float = 0.05) -> Measure:
    def of(result: StudyResult) -> Measured:
        return _pair(result.rejections(significance).loc[test], "rejected", 100)

    return Measure(of, is_percent=True)


def failed(estimator: str) -> Measure:
    def of(result: StudyResult) -> Measured:
        share = 1 - len(_rows(result, estimator)) / result.replicates
        return 100 * share, 100 * math.sqrt(share * (1 - share) / result.replicates)

    return Measure(of, is_percent=True)


SIDES = {"two_sided": "two-sided", "lower": "lower limit", "upper": "upper limit"}
