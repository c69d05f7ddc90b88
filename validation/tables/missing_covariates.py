"""Tables 1 to 6 of Liu, Liu, Li and Zhang."""

from collections.abc import Callable, Iterator
from itertools import chain, product

from validation.designs.missing_covariates import COEFFICIENTS, inflated, one_step, plain
from validation.figures import (
    SIDES,
    Figure,
    Measure,
    absolute_error,
    along,
    coverage,
    rejected,
    statistic,
)

_SIZES = (200, 400)
_INFLATED = list(product((0.9, 0.7, 0.5), ("plain", "inflated")))

_ERRORS = {
    ("A", 200): ("1 -6 -4 -1 -2", "10 177 153 156 259"),
    ("A", 400): ("2 -3 -1 -3 0", "14 126 108 112 183"),
    ("B", 200): ("4 -7 -7 -10 6", "17 232 177 205 313"),
    ("B", 400): ("5 -8 -1 -2 3", "24 157 128 143 221"),
    ("C", 200): ("1e1 -32 -11 -11 10", "3e1 290 248 294 420"),
    ("C", 400): ("1e1 -15 -4 -9 5", "4e1 200 171 205 295"),
}
_COVERAGE = {
    ("A", 200): "96 99 96 99 95 99",
    ("A", 400): "94 99 94 99 95 99",
    ("B", 200): "95 99 95 99 95 99",
    ("B", 400): "94 99 94 99 94 98",
    ("C", 200): "95 99 94 99 97 99",
    ("C", 400): "94 99 94 99 95 99",
}
_ONE_STEP_ERRORS = {
    ("A", 200): ("1 -1 -2 6 -8", "9 169 141 144 255"),
    ("A", 400): ("1 -1 0 0 -4", "13 122 101 104 182"),
    ("B", 200): ("-11 -445 7 126 -11", "17 495 173 243 331"),
    ("B", 400): ("-25 -446 11 128 -11", "29 470 127 196 232"),
}
_ONE_STEP_COVERAGE = {
    ("A", 200): "96 99 96 99 96 99",
    ("A", 400): "94 99 94 98 95 99",
    ("B", 200): "87 96 99 100 80 93",
    ("B", 400): "78 92 - 100 68 87",
}

_REJECTIONS = """\
8.72 54.00 88.40 96.00 99.65 99.95 99.90 98.85
9.32 77.25 98.75 99.95 100.0 100.0 100.0 100.0
4.99 42.85 81.50 93.70 99.30 99.70 99.85 98.70
5.15 67.55 97.50 99.95 100.0 100.0 100.0 100.0
1.57 23.95 62.30 84.85 96.70 99.00 98.40 96.95
1.49 45.65 92.50 99.45 100.0 100.0 100.0 100.0"""

_INFLATED_ERRORS = """\
9 3 32 5 80 8
16 3 59 5 145 8
13 11 32 13 80 17
20 15 59 18 145 23"""

_INFLATED_COVERAGE = """\
92 95 62 95 13 94
91 95 37 95 1 95
98 99 85 98 32 98
98 99 61 99 4 99
88 94 49 95 8 94
82 96 26 94 0 94
97 99 77 99 24 99
96 99 52 99 2 99
98 95 100 95 100 96
99 95 100 96 100 96
99 98 100 98 100 98
100 99 100 99 100 99"""


def errors(scenarios: str, design: Callable = plain, paper: dict = _ERRORS) -> Iterator[Figure]:
    for scenario, (i, name), N in product(scenarios, enumerate(("bias", "rmse")), _SIZES):
        cell = design(scenario, N)
        columns = [("N", cell, statistic(name, "full"))]
        columns += [
            (f"{c} × 1000", cell, statistic(name, "full", c, 1000, 0)) for c in COEFFICIENTS
        ]
        yield from along(f"{scenario}, N {N}, {name}", columns, paper[scenario, N][i])
        if name == "rmse":  # What the paper prints as the RMSE of N is the mean absolute error.
            printed = paper[scenario, N][i].split()[0]
            yield Figure(f"{scenario}, N {N}, mae", "N", cell, absolute_error("full"), printed)


def intervals(
    scenarios: str, design: Callable = plain, paper: dict = _COVERAGE
) -> Iterator[Figure]:
    for scenario, N in product(scenarios, _SIZES):
        cell = design(scenario, N)
        columns = [
            (f"{SIDES[side]}, {level}%", cell, coverage("full", "profile", side, level / 100))
            for side, level in product(SIDES, (95, 99))
        ]
        yield from along(f"{scenario}, N {N}", columns, paper[scenario, N])


def score_test() -> Iterator[Figure]:
    rows = product((10, 5, 1), _SIZES)
    for (level, N), printed in zip(rows, _REJECTIONS.splitlines(), strict=True):
        shares = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3)
        for w, text in zip(shares, printed.split(), strict=True):
            measured = plain("A", N, w), rejected("S", level / 100)
            yield Figure(f"{level}%, N {N}", f"w {w}", *measured, text, 50_000 if w == 1 else 2000)


def _with_and_without(row: str, N: int, measure: Measure, printed: str) -> Iterator[Figure]:
    columns = [
        (f"w {w}, {fit}", plain("A", N, w) if fit == "plain" else inflated(N, w), measure)
        for w, fit in _INFLATED
    ]
    return along(f"{row}, N {N}", columns, printed)


def inflated_errors() -> Iterator[Figure]:
    rows = product(("bias", "rmse"), _SIZES)
    for (name, N), printed in zip(rows, _INFLATED_ERRORS.splitlines(), strict=True):
        yield from _with_and_without(name, N, statistic(name, "full"), printed)
        if name == "rmse":
            yield from _with_and_without("mae", N, absolute_error("full"), printed)


def inflated_intervals() -> Iterator[Figure]:
    rows = product(SIDES, (95, 99), _SIZES)
    for (side, level, N), printed in zip(rows, _INFLATED_COVERAGE.splitlines(), strict=True):
        measure = coverage("full", "profile", side, level / 100)
        yield from _with_and_without(f"{SIDES[side]}, {level}%", N, measure, printed)


TABLES = {
    "missing-covariates-1": lambda: errors("AB"),
    "missing-covariates-1-one-step": lambda: errors("AB", one_step, _ONE_STEP_ERRORS),
    "missing-covariates-2": lambda: intervals("AB"),
    "missing-covariates-2-one-step": lambda: intervals("AB", one_step, _ONE_STEP_COVERAGE),
    "missing-covariates-3": lambda: chain(errors("C"), intervals("C")),
    "missing-covariates-4": score_test,
    "missing-covariates-5": inflated_errors,
    "missing-covariates-6": inflated_intervals,
}
