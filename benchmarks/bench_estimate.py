"""pc.estimate, in units of the processor time of one statsmodels Poisson GLM on Kosovo.

The GLM is given arrays. Through a formula it is several times slower, which would flatter us.
"""

import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm

import pymc_capture as pc
from benchmarks.support.timing import Comparison, reference_table
from validation.studies.estimate.blanks import Design


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _beside_a_glm(work: Callable[[], object], turns: int) -> tuple[float, float]:
    """The median processor time of the work and of the unit, which take turns."""
    table = pc.load_kosovo()
    design = sm.add_constant(table.drop(columns="freq")).to_numpy(float)
    counts = table["freq"].to_numpy()

    def unit() -> object:
        return sm.GLM(counts, design, family=sm.families.Poisson()).fit()

    work()
    times = [
        (_seconds(work), statistics.median(_seconds(unit) for _ in range(15))) for _ in range(turns)
    ]
    ours, theirs = map(statistics.median, zip(*times, strict=True))
    return ours, theirs


def _answer(table: pd.DataFrame, **options: object) -> pc.PopulationEstimate:
    result = pc.estimate(table, lists=list(table)[:-1], weights="freq", **options)
    result.interval(), result.plausible_range()
    return result


def every_model() -> Comparison:
    work = partial(_answer, pc.load_kosovo(), method="bic", replicates=0)
    times = _beside_a_glm(lambda: work().models, 9)
    return Comparison("Kosovo: all 113 models with their table, against a GLM", *times, 10)


def five_lists() -> Comparison:
    times = _beside_a_glm(partial(_answer, reference_table("lists/ukdat_5.csv")), 5)
    return Comparison("five lists: the default call, against a GLM", *times, 100)


def stepwise() -> Comparison:
    table = reference_table("lists/western.csv")
    times = _beside_a_glm(partial(_answer, table, method="stepwise", seed=1, progress=False), 3)
    return Comparison("western: stepwise with 1,000 replicates, against a GLM", *times, 500)


def latent_classes() -> Comparison:
    effective: list[float] = []

    def work() -> None:
        result = _answer(pc.load_kosovo(), method="lcmcr", seed=len(effective))
        effective.append(result.posterior["posterior"].attrs["ess_bulk"])

    ours, unit = _beside_a_glm(work, 5)
    each = ours / statistics.median(effective[1:])
    return Comparison("Kosovo: an effective draw of lcmcr, against a GLM", each, unit, 1 / 4)


def ten_lists() -> Comparison:
    rng = np.random.default_rng(1)
    logits = rng.normal(0, 0.7, (5000, 1)) + np.linspace(-3.2, -1.8, 10)
    caught = pd.DataFrame(rng.logistic(size=logits.shape) < logits).astype(int).add_prefix("list")
    table = caught[caught.any(axis=1)].value_counts().reset_index(name="freq")
    times = _beside_a_glm(partial(_answer, table), 1)
    return Comparison("ten lists: the default call, against a GLM", *times, 6000)


def _printed(table: pd.DataFrame, **layout: Any) -> str:
    """The targets for this are twice what it cost without two classes, ``last`` and the priors."""
    return str(pc.estimate(table, **layout))


def counts() -> Comparison:
    work = partial(_printed, pc.load_prinia(), counts="captures", covariates=["fat", "length"])
    return Comparison(
        "prinia counts: the default, printed, against a GLM", *_beside_a_glm(work, 5), 1300
    )


def histories() -> Comparison:
    """This is among the tables on which the extra models of heterogeneity cost most."""
    table = reference_table("known/wirs.csv")
    work = partial(_printed, table, histories=list(table)[:-1], weights="freq")
    return Comparison(
        "six occasions: the default, printed, against a GLM", *_beside_a_glm(work, 5), 200
    )


def blanks() -> Comparison:
    """Sex is blank in two rows of five, and a whole-number age in one of five."""
    design = Design("lists", 45_000, 0.4, has_age=True)
    tables = []
    for version in (design, replace(design, blank=0)):
        table, layout, _ = version.draw(np.random.default_rng(1))
        tables.append(table.assign(age=(45 + 12 * table["age"]).round()).head(30_000))
    assert len(tables[0]) == 30_000

    def work(table: pd.DataFrame) -> object:
        return pc.estimate(table, **layout).interval()

    times = [_beside_a_glm(partial(work, table), 7)[0] for table in tables]
    return Comparison(
        "30,000 rows of three lists: blanks in two covariates, against none", times[0], times[1], 5
    )


COMPARISONS = [
    blanks,
    every_model,
    five_lists,
    stepwise,
    latent_classes,
    ten_lists,
    counts,
    histories,
]
