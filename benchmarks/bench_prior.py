"""Prior predictive draws of the prinias, beside those of a plain PyMC regression."""

import logging
import warnings

import pymc as pm

import pymc_capture as pc
from benchmarks.support.timing import Comparison, in_turns


def prior_predictive() -> Comparison:
    logging.getLogger("pymc").setLevel("WARNING")
    birds = pc.load_prinia()
    ours = pc.CountModel("captures ~ fat + length", birds).to_pymc()
    with pm.Model() as plain:
        b = pm.Normal("b", 0, 2.5, shape=3)
        log_rate = b[0] + b[1] * birds["fat"].to_numpy() + b[2] * birds["length"].to_numpy()
        pm.Poisson("captures", pm.math.exp(log_rate), observed=birds["captures"])
    sides = [lambda m=m: pm.sample_prior_predictive(model=m, random_seed=1) for m in (ours, plain)]
    with warnings.catch_warnings(action="ignore"):  # PyMC says that it ignores potentials.
        times = in_turns(*sides)
    return Comparison("500 prior predictive draws, against a Poisson regression", *times, 3)


COMPARISONS = [prior_predictive]
