"""The posterior of N under a Dirichlet-process mixture of latent classes."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_capture.errors import EstimationError
from pymc_capture.estimation.capture_table import CaptureTable
from pymc_capture.estimation.dirichlet_process import CLASSES, run_chain
from pymc_capture.estimation.weighed import Candidates, WeighedModels
from pymc_capture.results.distribution import Distribution

CHAINS, WARM_UP, DRAWS, MOST_DRAWS = 4, 300, 2_000, 16_000
MOST_RHAT, LEAST_ESS = 1.01, 1_000
_TITLE = f"up to {CLASSES} latent classes"


@dataclass(frozen=True)
class _Mixture(Candidates):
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


def sample(records: CaptureTable, rng: np.random.Generator) -> WeighedModels:
    """Draw until the chains have mixed, or a limit is reached."""
    from pymc_capture.bayes.arviz_versions import mixing  # ArviZ is slow to import.

    if records.captures.sum(axis=1).max() == 1:
        raise EstimationError(
            "Everyone was seen exactly once, so the data cannot bound N: only recaptures tell how "
            "many were missed."
        )
    patterns = np.vstack([0 * records.captures[:1], records.captures]).astype(np.intp)
    counts, shape = np.r_[0.0, records.weights], (patterns.shape[1] + 1, CLASSES)
    leaps = int(np.clip(0.8 * math.sqrt(records.seen), 15, 300))  # A leap's length falls as 1/√n.
    chains = [
        (own, np.ascontiguousarray(patterns), counts, own.normal(size=shape), np.array([1, 0.3]))
        for own in rng.spawn(CHAINS)
    ]
    for chain in chains:
        run_chain(*chain, leaps, WARM_UP, True)
    draws = np.empty((CHAINS, 2, 0))
    while True:
        more = [run_chain(*chain, leaps, draws.shape[2] or DRAWS, False) for chain in chains]
        draws = np.concatenate([draws, more], axis=2)
        sizes = records.seen + draws[:, 0]
        rhat, ess = mixing(sizes) if np.ptp(sizes) else (1.0, float(sizes.size))
        if (has_mixed := rhat <= MOST_RHAT and ess >= LEAST_ESS) or draws.shape[2] >= MOST_DRAWS:
            break

    message = f"N has an R-hat of {rhat:.3f} and {ess:,.0f} effective draws."
    if not has_mixed:
        message = f"The chains have not mixed, so do not rely on the interval. {message}"
    check = {"status": "pass" if has_mixed else "fail", "pvalue": math.nan, "message": message}
    basis = (
        f"N is the posterior median of a model with up to {CLASSES} hidden classes, within which "
        "captures are independent. The interval is its credible interval."
    )
    posterior = _container({"N": sizes, "alpha": draws[:, 1]}, {"r_hat": rhat, "ess_bulk": ess})
    distribution = Distribution.of_draws(records.seen, sizes.ravel())
    checks = pd.DataFrame([check], pd.Index(["convergence"], name="check"))
    notes = [] if has_mixed else [message]
    mixture = _Mixture(distribution)
    return WeighedModels(
        float(np.median(sizes)), distribution, mixture, basis, notes, posterior, checks
    )


def _container(draws: dict[str, np.ndarray], attributes: dict[str, float]) -> object:
    import arviz as az

    is_tree = int(az.__version__.split(".")[0]) >= 1
    idata = az.from_dict({"posterior": draws}) if is_tree else az.from_dict(posterior=draws)
    idata["posterior"].attrs.update(attributes)
    return idata
