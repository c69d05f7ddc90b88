"""Many sites: fit_each beside statsmodels, and SiteModel beside R's unmarked and as it grows."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import pymc_capture as pc
from benchmarks.support.r_peers import r_seconds
from benchmarks.support.timing import (
    Comparison,
    in_turns,
    megabytes,
    reference_table,
    seconds,
    with_interval,
)
from validation.studies.site_model import Design


def sites(count: int) -> pd.DataFrame:
    """A row for each pass, at sites of 30 to 300 fish where a pass takes 40% to 70%."""
    rng = np.random.default_rng(1)
    left, p, caught = rng.integers(30, 300, count), rng.uniform(0.4, 0.7, count), []
    for _ in range(3):
        caught.append(rng.binomial(left, p))
        left = left - caught[-1]
    names = np.repeat([f"site {k}" for k in range(count)], 3)
    columns = {"site": names, "pass": np.tile([1, 2, 3], count), "caught": np.ravel(caught, "F")}
    return pd.DataFrame(columns)


def a_thousand_sites() -> Comparison:
    """Each regression is of one site's catches on the pass, from its table as ours is."""
    table = sites(1_000)
    some = table[:450].rename(columns={"pass": "number"})
    assert pc.fit_each(table, "site", pc.RemovalModel)["upper"].count() > 990

    def regressions() -> None:
        for _, site in some.groupby("site"):
            smf.glm("caught ~ number", site, family=sm.families.Poisson()).fit()

    times = in_turns(lambda: pc.fit_each(table, "site", pc.RemovalModel), regressions, turns=5)
    return Comparison("1,000 sites with intervals, against 150 Poisson regressions", *times, 1)


def against_bare_arrays() -> Comparison:
    """The regressions have no table or formula to read."""
    table, design = sites(1_000), np.c_[np.ones(3), np.arange(3)]
    catches = table["caught"].to_numpy().reshape(-1, 3)[:150]

    def regressions() -> None:
        for caught in catches:
            sm.GLM(caught, design, sm.families.Poisson()).fit()

    times = in_turns(lambda: pc.fit_each(table, "site", pc.RemovalModel), regressions, turns=5)
    return Comparison("the same, against 150 regressions of bare arrays", *times, 1)


_GMULTMIX = """gmultmix(~ cover + depth + offset(log(area)), ~ 1, ~ depth, mixture = "NB", K = 400,
  data = unmarkedFrameGMM(y = as.matrix(data[c("pass1", "pass2", "pass3")]), numPrimary = 1,
    siteCovs = data[c("cover", "depth", "area")], type = "removal"))"""


def against_unmarked() -> Comparison:
    """Ours includes the interval of the total, which gmultmix does not give."""
    table = reference_table("sites/streams.csv")
    model = partial(
        pc.SiteModel,
        table,
        passes=["pass1", "pass2", "pass3"],
        abundance="~ cover + depth",
        capture="~ depth",
        area="area",
        mixture="negative-binomial",
    )
    theirs, alpha = r_seconds("unmarked", _GMULTMIX, table, "exp(tail(coef(fit), 1))", repeats=3)
    assert abs(alpha - model().fit().params["alpha"]) < 1e-3
    ours = seconds(lambda: with_interval(model()), 21)
    return Comparison("120 streams, negative binomial, against gmultmix", ours, theirs, 1 / 50)


def _work(sites: int, mean: float) -> Callable[[], object]:
    arguments = Design(sites, mean, "negative-binomial").draw(np.random.default_rng(1))[0]
    return lambda: with_interval(pc.SiteModel(**arguments))


def time_by_sites() -> Comparison:
    times = in_turns(_work(100_000, 5), _work(10_000, 5), turns=3)
    return Comparison("100,000 sites against 10,000", *times, 12)


def memory_by_sites() -> Comparison:
    sizes = megabytes(_work(100_000, 5)), megabytes(_work(10_000, 5))
    return Comparison("the same, in memory", *sizes, 12, "MB")


def time_by_catches() -> Comparison:
    times = in_turns(_work(10_000, 5000), _work(10_000, 5), turns=3)
    return Comparison("10,000 sites of 5,000 animals against 5", *times, 1.5)


def memory_by_catches() -> Comparison:
    sizes = megabytes(_work(10_000, 5000)), megabytes(_work(10_000, 5))
    return Comparison("the same, in memory", *sizes, 1.1, "MB")


COMPARISONS = [
    a_thousand_sites,
    against_bare_arrays,
    against_unmarked,
    time_by_sites,
    memory_by_sites,
    time_by_catches,
    memory_by_catches,
]
