"""The Dirichlet-process sampler, against weighted draws from its prior."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from montecarlo import ERRORS

import pymc_capture as pc
from pymc_capture.estimation import lcmcr

TABLE = pd.DataFrame(
    [[1, 0, 0, 3], [0, 1, 0, 2], [0, 0, 1, 2], [1, 1, 0, 1], [1, 1, 1, 2]],
    columns=["a", "b", "c", "freq"],
)


def sample(table=TABLE, **options):
    return pc.estimate(table, lists=list("abc"), weights="freq", method="lcmcr", **options)


def test_the_posterior_is_the_prior_times_the_likelihood(monkeypatch):
    monkeypatch.setattr(lcmcr, "DRAWS", 8000)  # α mixes more slowly than N.
    rng, size, counts = np.random.default_rng(1), 200_000, TABLE["freq"].to_numpy()
    alpha = rng.gamma(0.25, 4, size)
    rest = np.cumprod(rng.random((9, size)) ** (1 / alpha), axis=0)
    shares, p = -np.diff(rest, axis=0, prepend=1, append=0), rng.random((3, 10, size))

    def chance(pattern):
        return (
            shares * np.prod([q if x else 1 - q for x, q in zip(pattern, p, strict=True)], 0)
        ).sum(0)

    missed, patterns = chance([0, 0, 0]), TABLE[list("abc")].to_numpy()
    weights = np.prod(
        [(chance(x) / (1 - missed)) ** y for x, y in zip(patterns, counts, strict=True)], 0
    )
    weights /= weights.sum()
    N = counts.sum() + rng.negative_binomial(counts.sum(), 1 - missed)
    ours = sample(seed=1).posterior["posterior"]
    for name, values, cuts in (("N", N, (11, 14, 22)), ("alpha", alpha, (0.1, 1, 3))):
        for cut in cuts:
            wanted, below = weights @ (values <= cut), (ours[name] <= cut).to_numpy().astype(float)
            error = np.hypot(np.linalg.norm(weights * ((values <= cut) - wanted)), az.mcse(below))
            assert abs(below.mean() - wanted) < ERRORS * error < 0.05


def test_the_result_holds_a_posterior_that_can_be_saved(tmp_path):
    result = sample(seed=2)
    posterior = result.posterior["posterior"]
    assert result.N == posterior["N"].median() == sample(seed=2).N
    assert posterior.attrs["r_hat"] == pytest.approx(az.rhat(posterior["N"].to_numpy()))
    assert posterior.attrs["ess_bulk"] >= 1000
    assert result.checks()["status"].tolist() == ["pass"] and result.best is None
    assert "credible interval" in " ".join(str(result).split())
    result.posterior.to_netcdf(tmp_path / "draws.nc")
    np.testing.assert_array_equal(
        az.from_netcdf(tmp_path / "draws.nc")["posterior"]["N"], posterior["N"]
    )


def test_chains_that_have_not_mixed_fail_their_check(monkeypatch):
    for name in ("DRAWS", "MOST_DRAWS"):
        monkeypatch.setattr(lcmcr, name, 20)
    with pytest.warns(pc.CaptureWarning, match="have not mixed"):
        assert sample(seed=1).checks()["status"].tolist() == ["fail"]


def test_lists_without_an_overlap_are_refused():
    with pytest.raises(pc.EstimationError, match="exactly once"):
        sample(TABLE[:3])
