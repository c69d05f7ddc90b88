"""Tables 1, 2, 5 and 6 of Yip, Xi and Liu. Their intervals are log-normal."""

from collections.abc import Iterator

from validation.cells import Cell
from validation.designs.proportional_trapping import cell
from validation.figures import Figure, along, caught, coverage, failed, mean, statistic

_REMOVAL = {
    (200, 100, 0.0025, 5): "65.8 207.3 53.6 44.9 95.0 0.0",
    (200, 100, 0.0025, 6): "72.9 202.4 26.9 26.5 95.9 0.0",
    (200, 100, 0.0025, 7): "78.6 201.0 20.1 18.8 94.1 0.0",
    (200, 150, 0.0025, 5): "80.9 200.1 16.4 15.9 94.5 0.0",
    (200, 200, 0.0025, 5): "89.5 199.5 8.3 8.4 95.5 0.0",
    (500, 200, 0.001, 5): "57.1 516.0 114.1 98.8 95.2 0.0",
    (500, 200, 0.001, 6): "64.2 504.2 63.7 62.1 95.5 0.0",
    (500, 200, 0.001, 7): "70.3 503.2 46.1 45.4 95.6 0.0",
    (500, 300, 0.001, 5): "72.8 501.7 39.2 39.2 95.8 0.0",
    (500, 400, 0.001, 5): "83.0 500.2 21.8 21.6 95.1 0.0",
}
_MORAN = {
    (500, 0.0005): ("75.4 500.8 35.3 34.0 35.3", "- 518.5 39.0 40.1 43.2"),
    (300, 0.0009): ("76.2 501.7 33.5 32.8 33.5", "- 533.7 39.4 43.4 51.8"),
    (200, 0.0015): ("77.2 501.5 32.1 30.9 32.1", "- 556.4 42.1 48.9 70.4"),
    (100, 0.004): ("76.7 502.5 32.4 32.0 32.5", "- 697.7 66.3 108.7 208.5"),
}

# β / α and the estimator, then the figures for K = 6 and for K = 10.
_RECAPTURE = {
    (200, 0.001): """\
0.5 rc1 | - 760.8 269.8 0.1 0.0 | - 670.5 173.1 0.0 0.0
0.5 rc2 | 62.8 506.1 72.1 95.5 0.0 | 81.4 501.1 24.0 95.4 0.0
2 rc1 | - 373.0 128.0 0.0 0.0 | - 416.9 83.7 0.0 0.0
2 rc2 | 59.6 513.3 94.8 94.4 0.0 | 76.9 501.0 30.1 94.7 0.0
1 M0 | - 500.5 30.0 94.8 0.0 | - 499.2 15.4 94.9 0.0
1 rc1 | 61.6 500.5 29.8 95.2 0.0 | 79.9 499.2 15.1 95.1 0.0
1 rc2 | - 509.8 82.8 95.9 0.0 | - 499.6 25.8 95.0 0.0
1 mt1 | - 500.7 29.9 95.2 0.0 | - 499.2 15.1 94.8 0.0
1 mt2 | - - - - 19.8 | - 502.4 45.8 94.2 0.8
0.95 rc1 | - 514.2 33.8 93.2 0.0 | - 509.1 18.3 89.4 0.0
0.95 rc2 | 61.7 510.9 76.2 95.7 0.0 | 79.9 501.6 26.7 95.2 0.0
1.05 rc1 | - 487.8 30.5 92.5 0.0 | - 491.6 16.6 92.4 0.0
1.05 rc2 | 61.5 508.9 72.4 96.0 0.0 | 79.5 498.9 26.3 95.9 0.0
0 rm | 64.2 504.2 62.8 95.5 0.0 | 83.1 500.7 22.3 94.5 0.0""",
    (100, 0.0025): """\
0.5 rc1 | - 769.8 279.7 0.1 0.0 | - 673.9 176.7 0.0 0.0
0.5 rc2 | 62.1 508.5 79.3 95.4 0.0 | 80.6 501.0 25.4 95.3 0.0
2 rc1 | - 360.6 140.5 0.0 0.0 | - 400.8 99.9 0.0 0.0
2 rc2 | 54.5 525.3 125.7 96.6 0.0 | 71.2 504.1 45.4 94.9 0.0
1 M0 | - 500.1 32.4 95.6 0.0 | - 499.8 16.9 94.8 0.0
1 rc1 | 58.6 500.5 32.4 95.5 0.0 | 77.0 499.8 16.6 95.6 0.0
1 rc2 | - 514.4 97.7 96.4 0.1 | - 501.1 31.8 94.8 0.0
1 mt1 | - 500.6 32.4 95.6 0.0 | - 499.8 16.6 95.6 0.0
1 mt2 | - - - - 24.8 | - 505.3 54.2 94.8 1.5
0.95 rc1 | - 515.8 37.8 92.7 0.0 | - 509.7 20.0 90.5 0.0
0.95 rc2 | 58.8 518.1 92.7 95.8 0.0 | 77.3 502.0 31.8 94.6 0.0
1.05 rc1 | - 488.3 33.0 93.6 0.0 | - 491.3 18.7 92.0 0.0
1.05 rc2 | 58.4 516.5 96.2 95.6 0.0 | 76.7 501.2 31.6 95.8 0.0
0 rm | 64.4 508.0 65.5 94.7 0.0 | 84.9 500.3 19.4 95.2 0.0""",
}
_LONG = {
    (200, 0.001, 14): ("92.2 10.3 10.2", "89.3 9.07 9.20"),
    (200, 0.001, 16): ("94.7 7.38 7.45", "92.2 7.29 7.43"),
    (200, 0.001, 18): ("96.5 5.68 5.61", "94.3 6.07 6.08"),
    (100, 0.0025, 11): ("88.0 15.1 15.1", "80.1 14.6 14.8"),
    (100, 0.0025, 12): ("90.5 12.2 12.1", "82.9 12.9 13.1"),
    (100, 0.0025, 13): ("92.5 9.98 9.91", "85.2 11.7 11.7"),
}


def _row(row: str, design: Cell, fit: str, names: str, printed: str) -> Iterator[Figure]:
    """The columns that are named, then the profile interval's coverage, which the paper lacks."""
    measures = {
        "% seen": caught(fit),
        "mean": mean(fit),
        "sd": statistic("sd", fit, digits=2),
        "mean se": statistic("mean_se", fit, digits=2),
        "rmse": statistic("rmse", fit),
        "coverage": coverage(fit, "lognormal"),
        "% failed": failed(fit),
    }
    columns = [(name, design, measures[name]) for name in names.split(", ")]
    yield from (figure for figure in along(row, columns, printed) if figure.printed)
    if "coverage" in names and not fit.startswith("mt"):
        yield Figure(row, "profile coverage", design, coverage(fit, "profile"))


def removal() -> Iterator[Figure]:
    names = "% seen, mean, sd, mean se, coverage, % failed"
    for (N, m, alpha, K), printed in _REMOVAL.items():
        yield from _row(f"N {N}, m {m}, K {K}", cell(N, m, alpha, K), "rm", names, printed)


def moran() -> Iterator[Figure]:
    names = "% seen, mean, sd, mean se, rmse"
    for (m, alpha), rows in _MORAN.items():
        for fit, printed in zip(("rm", "moran"), rows, strict=True):
            yield from _row(f"m {m}, {fit}", cell(500, m, alpha, 6), fit, names, printed)


def recapture() -> Iterator[Figure]:
    names = "% seen, mean, rmse, coverage, % failed"
    for (m, alpha), lines in _RECAPTURE.items():
        for place, K in enumerate((6, 10), 1):
            for parts in (line.split("|") for line in lines.splitlines()):
                ratio, fit = parts[0].split()
                design = cell(500, m, alpha, K, float(ratio))
                row = f"m {m}, K {K}, β/α {ratio}, {fit}"
                yield from _row(row, design, fit, names, parts[place])


def long_studies() -> Iterator[Figure]:
    for (m, alpha, K), rows in _LONG.items():
        for ratio, fit, printed in zip((0, 1), ("rm", "rc1"), rows, strict=True):
            design = cell(500, m, alpha, K, ratio)
            yield from _row(f"m {m}, K {K}, {fit}", design, fit, "% seen, sd, mean se", printed)


TABLES = {
    f"proportional-trapping-{number}": figures
    for number, figures in {1: removal, 2: moran, 5: recapture, 6: long_studies}.items()
}
