"""The papers' α."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import pymc_capture as pc


def test_without_covariates_it_follows_from_the_rate():
    model = pc.CountModel("captures ~ 1", pc.load_netherlands("age"), weights="freq")
    for method in ("full", "conditional"):
        fit = model.fit(method)
        rate, summary = np.exp(fit.params["Intercept"]), fit.summary()
        assert fit.unseen_probability == approx(np.exp(-rate))
        wanted = rate * np.exp(-rate) * summary.loc["Intercept", "se"]
        assert summary.loc["unseen_probability", "se"] == approx(wanted, rel=2e-3)
        assert tuple(summary.iloc[-1, 2:]) == fit.interval(parameter="unseen_probability")


def test_it_is_the_mean_chance_of_being_missed_by_both_routes():
    fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
    missed = 1 - fit.detection_probability()["probability"]
    assert fit.unseen_probability == approx(fit.covariate_distribution()["population"] @ missed)
    assert pc.Fit(fit.estimate, fit.description).unseen_probability == approx(
        fit.unseen_probability
    )


def test_its_standard_error_is_the_delta_method_over_the_frequencies():
    """Where the model fits exactly, Var α̂ = Σ w (∂α̂/∂w)²."""
    table = pd.DataFrame({"x": np.repeat([0, 1], 14), "y": np.tile(np.arange(1, 15), 2)})
    table["w"] = (1e6 * stats.poisson.pmf(table["y"], np.exp(table["x"]))).round()
    fitted = lambda own: pc.CountModel("y ~ x", own, weights="w").fit("conditional")
    fit, moves = fitted(table), np.eye(len(table))
    slopes = [fitted(table.assign(w=table["w"] + own)).unseen_probability for own in moves]
    wanted = np.sqrt(table["w"] @ (np.array(slopes) - fit.unseen_probability) ** 2)
    for own in (fit, pc.Fit(fit.estimate, fit.description)):  # The second is as from fit_mle.
        assert own.summary().loc["unseen_probability", "se"] == approx(wanted, rel=1e-3)


def test_with_N_fixed_it_has_no_error():
    fit = pc.CountModel("captures ~ 1", pc.load_prinia()).fit(N=302)
    assert fit.unseen_probability == approx(np.exp(-np.exp(fit.params["Intercept"])))
    assert fit.summary().iloc[-1, 1:].isna().all()
    with pytest.raises(pc.DataError, match="wald"):
        fit.interval(method="profile", parameter="unseen_probability")
