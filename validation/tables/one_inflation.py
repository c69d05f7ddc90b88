"""Tables 1 to 4 of Liu, Li, Liu and Zhang."""

from collections.abc import Iterator
from itertools import product

from validation.designs.one_inflation import SIZES, inflated, plain
from validation.figures import SIDES, Figure, along, coverage, mean, mse, rejected

_TESTS = ("S", "Se", "Sc")
_GRID = list(product(SIZES, (0.5, 0.7, 0.9)))

_SIZE = """\
1.15 5.36 10.54 1.15 5.38 10.31 1.02 5.20 10.38
0.79 4.13 8.43 0.90 4.56 8.94 0.92 4.80 9.75
0.60 3.33 6.91 0.73 3.87 7.68 0.84 4.38 9.05
1.47 6.40 11.93 1.34 6.03 11.46 1.16 5.31 10.43
0.64 3.48 7.37 0.81 4.08 8.55 0.98 4.65 9.30
0.58 2.90 6.14 0.70 3.43 7.13 0.86 4.19 8.41"""

_POWER = """\
15 26 42 54 61 68 68
12 21 36 46 54 61 62
10 17 31 43 51 60 61
19 37 60 77 85 88 88
15 33 55 71 82 87 88
13 31 52 69 80 87 88
51 93 99 100 100 100 100
49 92 99 100 100 100 100
48 91 100 100 100 100 100
9 12 16 20 25 30 37
5 7 9 11 14 16 17
5 6 9 11 14 17 20
9 15 21 29 34 38 43
5 10 15 21 26 30 34
4 9 14 20 24 29 35
12 31 49 65 76 83 87
10 29 46 63 76 84 87
10 28 44 61 75 83 87"""

_ESTIMATES = """\
113 75 56 203 144 112 963 699 552
65 57 53 111 108 104 506 506 506
56 52 50 105 103 101 503 503 502
139 20 3 132 23 3 441 82 7
42 6 2 16 4 2 1 2 3
18 4 2 10 3 2 1 2 2
115 83 63 196 143 115 840 644 540
100 75 61 148 122 106 547 526 505
80 66 56 133 114 102 530 515 498
204 80 23 181 48 11 262 52 8
191 68 23 120 35 9 35 16 7
104 49 17 87 28 8 28 14 7"""

_COVERAGE = """\
94 96 96 94 95 96 95 95 95
89 91 90 91 93 93 94 95 96
96 96 98 95 95 97 95 95 95
100 100 100 100 100 99 99 100 100
93 95 94 94 95 95 95 95 95
87 88 87 88 90 90 91 92 93
96 97 97 96 97 97 94 95 96
84 87 89 90 91 91 94 94 94
96 97 98 94 96 98 92 94 96
100 100 100 100 100 100 100 100 100
96 96 95 96 97 95 96 95 95
82 85 86 88 88 89 91 91 91"""


def size() -> Iterator[Figure]:
    for (scenario, test), printed in zip(product("AB", _TESTS), _SIZE.splitlines(), strict=True):
        columns = [
            (f"N {N}, {level}%", plain(scenario, N, 1.0), rejected(test, level / 100))
            for N, level in product(SIZES, (1, 5, 10))
        ]
        yield from along(f"{scenario}, {test}", columns, printed, 50_000)


def power() -> Iterator[Figure]:
    rows = product("AB", SIZES, _TESTS)
    for (scenario, N, test), printed in zip(rows, _POWER.splitlines(), strict=True):
        shares = (0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3)
        columns = [(f"w {w}", plain(scenario, N, w), rejected(test)) for w in shares]
        yield from along(f"{scenario}, N {N}, {test}", columns, printed)


def estimates() -> Iterator[Figure]:
    rows = product("AB", ("mean", "MSE / N"), ("plain", "conditional", "full"))
    for (scenario, what, fit), printed in zip(rows, _ESTIMATES.splitlines(), strict=True):
        cell = plain if fit == "plain" else inflated
        measure = mean(fit) if what == "mean" else mse(fit, relative=True)
        columns = [(f"N {N}, w {w}", cell(scenario, N, w), measure) for N, w in _GRID]
        yield from along(f"{scenario}, {what}, {fit}", columns, printed)


def intervals() -> Iterator[Figure]:
    rows = product("AB", SIDES, ("profile", "wald"))
    for (scenario, side, method), printed in zip(rows, _COVERAGE.splitlines(), strict=True):
        measure = coverage("full", method, side)
        columns = [(f"N {N}, w {w}", inflated(scenario, N, w), measure) for N, w in _GRID]
        yield from along(f"{scenario}, {SIDES[side]}, {method}", columns, printed)


TABLES = {f"one-inflation-{i}": f for i, f in enumerate((size, power, estimates, intervals), 1)}
