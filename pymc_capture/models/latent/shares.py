"""Is a ``covariate_formula`` right? Set its fit beside the one with free shares of the strata."""

import math

import numpy as np
import scipy

from pymc_capture.contract import Finding
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.quantities import bounds_with_abundance
from pymc_capture.inference.scores import Absorbed
from pymc_capture.inference.surface import Surface
from pymc_capture.models.latent.likelihood import LatentLikelihood


class FreeShares:
    """The maximum with free shares, found from the estimate with the formula."""

    def __init__(self, free: LatentLikelihood, estimate: Estimate) -> None:
        self._seen, self._strata = estimate.seen, len(free.seen)
        self._start = np.r_[math.log1p(estimate.N - estimate.seen), estimate.theta]
        bounds = bounds_with_abundance(estimate.seen, len(estimate.theta))
        self._surface = Surface(free.full, *bounds, [])
        self._top = self._surface.maximize(self._start, 1e-7)[0]
        self.theta = self._top.x[1:]

    def test(self, tied: LatentLikelihood, df: int) -> Finding:
        if df == 0:
            raise Absorbed
        bounds, top = (self._surface.lower, self._surface.upper), self._top
        fitted = Surface(tied.full, *bounds, []).maximize(self._start, 1e-7)[0]
        tests = [(fitted.value, df)] if self._seen >= 5 * self._strata else []
        # χ² fails on sparse strata. Whether free shares allow the formula's N can always be asked.
        tests.append((self._surface.holding(0, fitted.x[0]).maximize(top.x, 1e-7)[0].value, 1))
        least = min(scipy.special.chdtrc(df, max(2 * (top.value - low), 0)) for low, df in tests)
        return Finding(
            min(least * len(tests), 1.0),
            "covariate_formula does not fit the shares of the strata. N is probably too "
            f"{'high' if fitted.x[0] > top.x[0] else 'low'}: with free shares it is "
            f"{self._seen + math.expm1(top.x[0]):,.0f}. Try leaving covariate_formula out.",
        )
