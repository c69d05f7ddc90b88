"""Every model, as a PyMC model, does what PyMC's own tools expect of one."""

from functools import cache

import numpy as np
import pymc as pm
import pytest
from backends import log_density, posterior_of, without_compiling
from cases import CASES, fitted, pymc_cases
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.traversal import ancestors
from pytest import approx

from custom_ops.numerical import Numerical
from pymc_capture.bayes.arviz_versions import group
from pymc_capture.bayes.interpreter import interpreted
from pymc_capture.models import drawing, rows

pytestmark = [
    pytest.mark.parametrize("name", pymc_cases()),
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:The effect of Potentials"),
]


@pytest.fixture(autouse=True)
def uncompiled():
    with without_compiling():
        yield


@cache
def built(name):
    """The PyMC model, its free variables' values at its start, and θ there."""
    model = fitted(name).model.to_pymc()
    start = make_initial_point_fn(model=model, return_transformed=False)(0)
    return model, start, interpreted(model.free_RVs, model["whitened"])(*start.values())


def test_a_copy_starts_near_the_fit_and_holds_its_likelihood(name):
    (model, start, theta), fit = built(name), fitted(name)
    again = make_initial_point_fn(model=model.copy(), return_transformed=False)(0)
    # A posterior takes step one of a two-step fit as known, so its own error is the unscaled one.
    error = fit.se / np.sqrt(fit.estimate.ratio_scale("N"))
    assert again["N"] == start["N"] == approx(fit.N, abs=error)
    direct = fit.estimate.required_maximum.surface.objective(
        np.r_[np.log1p(start["N"] - fit.estimate.least_size), theta]
    )
    held = log_density(pm.do(model, {"N": start["N"]}), **start)
    assert held["captures"] + held["captures_unseen"] == approx(direct.value, rel=1e-9)
    known = log_density(pm.observe(model, {"N": start["N"]}), **start)
    assert known.pop("N") == approx(-np.log(start["N"] * np.log(1e8 + 1))) and known == approx(held)


def test_a_sampler_evaluates_only_the_kernels(name):
    graph = rewrite_pregrad(built(name)[0].logp())
    assert not any(isinstance(own.owner.op, Numerical) for own in ancestors([graph]) if own.owner)


def test_smc_starts_from_draws_of_the_prior(name):
    model = built(name)[0]
    draw = make_initial_point_fn(model=model, default_strategy="prior")
    particles = [list(draw(seed).values()) for seed in range(20)]
    assert all(np.std(own, axis=0).min() > 0.1 for own in zip(*particles, strict=True))
    height = interpreted(model.value_vars, [model.varlogp, model.datalogp])
    with np.errstate(all="ignore"):
        priors, likelihoods = np.transpose([height(*particle) for particle in particles])
    assert np.isfinite(priors).all() and (likelihoods < np.inf).all()


def test_pointwise_values_and_predictions(name):
    (model, start, theta), observations = built(name), fitted(name).specification.observations()
    idata = posterior_of(**{key: [value] * 20 for key, value in start.items()})
    pm.compute_log_likelihood(idata, model=model, progressbar=False)
    pointwise = group(idata, "log_likelihood")["captures"]
    assert pointwise.dims[2] == observations.unit
    assert pointwise[0, 0].to_numpy() == approx(observations.log_likelihood(start["N"], theta))
    drawn = pm.sample_posterior_predictive(idata, model, random_seed=1, progressbar=False)
    totals = group(drawn, "posterior_predictive")["captures"].to_numpy()[0].sum(axis=1)
    # At the fit, the total of the captures is a typical one.
    assert totals.min() < observations.values.sum() < totals.max()
    # The totals' spread depends on the family, so it is taken from direct draws.
    rng = np.random.default_rng(0)
    direct = [observations.replicate(float(start["N"]), theta, rng).sum() for _ in range(100)]
    assert np.std(direct) < 0.06 * np.mean(direct)
    assert totals == approx(np.mean(direct), abs=4.5 * np.std(direct))


def test_the_priors_huge_counts_are_drawn_without_counting_up_to_them(name, monkeypatch):
    """Inversion takes a step for each capture, so it must be left only the low counts."""
    fit, rng, steps = fitted(name), np.random.default_rng(0), []
    invert = drawing.draw_by_inversion

    def counting(probability, kinds, rng):
        counts = invert(probability, kinds, rng)
        steps.append(counts.sum())
        return counts

    for module in (drawing, rows):
        monkeypatch.setattr(module, "draw_by_inversion", counting)
    observations, centre = fit.specification.observations(), fit.specification.prior_centre()
    for theta in centre + rng.normal(0, 2.5, (6, len(centre))):
        assert np.min(observations.replicate(fit.N, theta, rng)) >= CASES[name].has_rows
    assert sum(steps) < 6 * 100 * len(observations.values)
