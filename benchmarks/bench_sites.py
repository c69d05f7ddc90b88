"""Many three-pass sites through fit_each, beside Poisson regressions in statsmodels."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import pymc_capture as pc
from benchmarks.support.timing import Comparison, in_turns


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


COMPARISONS = [a_thousand_sites, against_bare_arrays]
