"""All of a fit's checks, beside the fit with its interval."""

import statistics
import time
from functools import partial

import numpy as np

from benchmarks.support.timing import TURNS, Comparison
from validation.studies.checks import RIGHT


def checks_beside_fit(design: str, N: int) -> Comparison:
    build, times = RIGHT[design](N, np.random.default_rng(1)), []
    for _ in range(1 + 3 * TURNS):
        start = time.perf_counter()
        fit = build().fit()
        fit.interval()
        fitted = time.perf_counter()
        fit.checks()
        times.append((time.perf_counter() - fitted, fitted - start))
    ours, theirs = map(statistics.median, zip(*times[1:], strict=True))
    return Comparison(f"checks of {design.lower()}, N = {N:,}, against the fit", ours, theirs, 5)


COMPARISONS = [partial(checks_beside_fit, design, N) for design in RIGHT for N in (300, 30_000)]
