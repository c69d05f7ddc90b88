"""Tables 1 and 2 of Liu, Liu, Li and Qin."""

from collections.abc import Iterator
from itertools import product

from validation.designs.continuous_time import cell
from validation.figures import SIDES, Figure, Measure, along, coverage, mean, median, mse

_ESTIMATES = """\
99.90 200.03 96.50 197.27 100.17 200.17 99.45 199.89
100.59 200.71 100.25 201.56 100.94 200.92 103.65 204.08
99.96 200.02 109.69 207.76 100.25 200.28 113.99 210.79
100.66 200.72 114.35 212.12 101.02 201.04 119.02 215.28
20.32 39.77 5184.84 2731.30 22.95 43.84 5775.60 2968.56
21.04 40.55 5690.30 2988.17 24.30 45.15 6419.77 3267.31"""

_COVERAGE = """\
90.23 90.13 88.96 89.04 89.93 90.37 89.40 89.11
90.64 90.48 87.26 90.08 90.78 91.00 89.48 91.12
94.98 95.18 94.32 94.52 94.89 95.18 94.66 94.63
95.62 95.10 90.50 92.46 95.74 95.46 92.44 93.32
98.94 98.86 98.66 99.04 99.10 98.92 98.92 99.16
98.70 98.88 94.74 96.22 98.64 98.94 95.64 96.84
90.23 90.01 86.78 88.78 90.91 90.49 89.12 90.03
90.60 90.32 82.64 85.42 91.20 90.76 85.38 86.98
95.06 95.10 93.30 93.94 95.29 95.66 94.74 94.67
94.34 94.74 87.26 90.08 94.48 95.06 89.48 91.12
98.94 99.06 98.28 98.62 99.00 99.12 98.72 98.92
98.14 98.40 93.42 95.00 98.02 98.60 94.68 95.76
90.43 90.05 91.22 90.50 89.29 89.27 89.96 89.51
90.72 90.16 99.98 98.16 89.70 89.42 100.0 98.00
95.18 95.04 95.66 95.10 94.63 94.71 94.66 94.43
96.30 95.74 100.0 100.0 96.30 95.94 100.0 100.0
99.22 98.88 99.04 99.24 99.12 98.88 98.78 99.14
99.82 99.48 100.0 100.0 99.86 99.50 100.0 100.0"""


def _row(row: str, measure: Measure, printed: str) -> Iterator[Figure]:
    designs = product(("parametric", "cox"), "AB", (100, 200))
    columns = [("{}, {}, N {}".format(*design), cell(*design), measure) for design in designs]
    return along(row, columns, printed, 5000)


def estimates() -> Iterator[Figure]:
    rows = product({"median": median, "mean": mean, "MSE": mse}.items(), ("full", "conditional"))
    for ((name, measure), fit), printed in zip(rows, _ESTIMATES.splitlines(), strict=True):
        yield from _row(f"{name}, {fit}", measure(fit), printed)


def intervals() -> Iterator[Figure]:
    # The paper's "lower limit" rows are those of the upper limit, and the other way round.
    sides = ("two_sided", "upper", "lower")
    rows = product(sides, (90, 95, 99), (("full", "profile"), ("conditional", "wald")))
    for (side, level, (fit, method)), printed in zip(rows, _COVERAGE.splitlines(), strict=True):
        measure = coverage(fit, method, side, level / 100)
        yield from _row(f"{SIDES[side]}, {level}%, {method}", measure, printed)


TABLES = {"continuous-time-1": estimates, "continuous-time-2": intervals}
