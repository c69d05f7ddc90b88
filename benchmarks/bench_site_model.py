"""SiteModel beside R's unmarked, and how its cost grows with the sites and with the catches."""

from collections.abc import Callable
from functools import partial

import numpy as np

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
    theirs, loglik = r_seconds("unmarked", _GMULTMIX, table, "-fit@negLogLike", repeats=3)
    assert abs(loglik - model().fit().loglik) < 1e-3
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


COMPARISONS = [against_unmarked, time_by_sites, memory_by_sites, time_by_catches, memory_by_catches]
