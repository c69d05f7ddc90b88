"""The posterior of N under a Dirichlet-process mixture of latent classes."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_capture.errors import EstimationError
from pymc_capture.estimation.data.capture_table import CaptureTable
from pymc_capture.estimation.dirichlet_process import CLASSES, run_chain
from pymc_capture.estimation.weighed import Candidates, WeighedModels
from pymc_capture.results.distribution import Distribution

CHAINS = 4
WARM_UP, DRAWS, MOST_DRAWS = 300, 2_000, 16_000  # in each chain
# The chains have mixed when N's R-hat and effective sample size are within these limits.
MOST_RHAT, LEAST_ESS = 1.01, 1_000
_TITLE = f"up to {CLASSES} latent classes"


@dataclass(frozen=True)
class _Mixture(Candidates):
    """The latent-class mixture, presented as a single candidate that has all the weight."""

    distribution: Distribution

    def table(self) -> pd.DataFrame:
        lower, upper = self.distribution.interval(0.95)
        row = {"formula": _TITLE, "arguments": ""}
        sizes = {"N": self.distribution.quantile(0), "lower": lower, "upper": upper}
        return pd.DataFrame([{**row, **sizes, "weight": 1.0, "problem": ""}])

    def titles(self, count: int) -> list[str]:
        return [_TITLE]

    def best(self) -> None:
        return None


def sample(table: CaptureTable, rng: np.random.Generator) -> WeighedModels:
    """Sample the posterior of N until the chains have mixed, or each has MOST_DRAWS draws."""
    from pymc_capture.bayes.arviz_versions import rhat_and_ess  # ArviZ is slow to import.

    if table.captures.sum(axis=1).max() == 1:
        raise EstimationError(
            "Everyone was seen exactly once, so the data cannot bound N: only recaptures tell how "
            "many were missed."
        )
    # The sampler expects the pattern of the unseen first, with a count of 0.
    patterns = np.vstack([0 * table.captures[:1], table.captures]).astype(np.intp)
    counts = np.r_[0.0, table.weights]
    state_shape = (patterns.shape[1] + 1, CLASSES)
    # A leapfrog step shrinks as 1/√n, with n seen, so a trajectory needs about √n of them.
    leaps = int(np.clip(0.8 * math.sqrt(table.seen), 15, 300))
    # Each chain has a generator, the data, a random first state, and a first α and step size.
    chains = [
        (
            chain_rng,
            np.ascontiguousarray(patterns),
            counts,
            chain_rng.normal(size=state_shape),
            np.array([1, 0.3]),
        )
        for chain_rng in rng.spawn(CHAINS)
    ]
    for chain in chains:
        run_chain(*chain, leaps, WARM_UP, True)
    draws = np.empty((CHAINS, 2, 0))  # The middle axis holds the number unseen, then α.
    while True:
        # Each round after the first doubles the length of the chains.
        new_draws = [run_chain(*chain, leaps, draws.shape[2] or DRAWS, False) for chain in chains]
        draws = np.concatenate([draws, new_draws], axis=2)
        sizes = table.seen + draws[:, 0]
        # R-hat is undefined where every draw is the same.
        rhat, ess = rhat_and_ess(sizes) if np.ptp(sizes) else (1.0, float(sizes.size))
        has_mixed = rhat <= MOST_RHAT and ess >= LEAST_ESS
        if has_mixed or draws.shape[2] >= MOST_DRAWS:
            break

    message = f"N has an R-hat of {rhat:.3f} and {ess:,.0f} effective draws."
    if not has_mixed:
        message = f"The chains have not mixed, so do not rely on the interval. {message}"
    check = {"status": "pass" if has_mixed else "fail", "pvalue": math.nan, "message": message}
    basis = (
        f"N is the posterior median of a model with up to {CLASSES} hidden classes, within which "
        "captures are independent. The interval is its credible interval."
    )
    posterior = _arviz_posterior(
        {"N": sizes, "alpha": draws[:, 1]}, {"r_hat": rhat, "ess_bulk": ess}
    )
    distribution = Distribution.of_draws(table.seen, sizes.ravel())
    checks = pd.DataFrame([check], pd.Index(["convergence"], name="check"))
    notes = [] if has_mixed else [message]
    mixture = _Mixture(distribution)
    return WeighedModels(
        float(np.median(sizes)),
        distribution,
        mixture,
        basis,
        notes=notes,
        posterior=posterior,
        checks=checks,
    )


def _arviz_posterior(draws: dict[str, np.ndarray], attributes: dict[str, float]) -> object:
    """Put the draws in ArviZ's container: a DataTree from ArviZ 1, an InferenceData before."""
    import arviz as az

    is_tree = int(az.__version__.split(".")[0]) >= 1
    idata = az.from_dict({"posterior": draws}) if is_tree else az.from_dict(posterior=draws)
    idata["posterior"].attrs.update(attributes)
    return idata
