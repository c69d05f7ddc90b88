"""Where a fit's time goes: building the model, the maximum, and the interval."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

import pymc_capture as pc
from benchmarks.bench_scaling import MODELS
from benchmarks.support.timing import reference_table


def _counts(name: str, formula: str) -> Callable:
    return partial(pc.CountModel, formula, reference_table(f"{name}.csv"))


def _kosovo() -> Callable:
    deaths, formula = pc.load_kosovo(), "~ EXH * ABA * OSCE + HRW * (EXH + OSCE)"
    return partial(pc.ListModel, formula, deaths, lists=list(deaths)[:4], weights="freq")


STUDIES: dict[str, Callable[[], Callable]] = {
    "Netherlands": partial(_counts, "netherlands", "captures ~ gender + age + nation"),
    "farms": partial(_counts, "farms", "captures ~ log_size + log_distance + type"),
    "Kosovo": _kosovo,
    "1,000,000 counts": partial(MODELS["counts"], 1_000_000),
    "100,000 on lists": partial(MODELS["lists"], 100_000),
}


def stages(name: str) -> str:
    build, marks, end = STUDIES[name](), [], time.perf_counter() + 2
    while len(marks) < 4 or time.perf_counter() < end:
        start, model = time.perf_counter(), build()
        built, fit = time.perf_counter(), model.fit()
        fitted, _ = time.perf_counter(), fit.interval()
        marks.append([start, built, fitted, time.perf_counter()])
    times = 1000 * np.median(np.diff(marks[1:]), axis=0)
    return "{}: building {:.3g}, the maximum {:.3g}, the interval {:.3g} ms".format(name, *times)


COMPARISONS = [partial(stages, name) for name in STUDIES]
