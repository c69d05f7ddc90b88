"""The pseudo-likelihood of a known count M and of a survey's share p, which is M / N.

The survey counts as a binomial sample of its effective size. Where the count has a standard error,
it is log-normal about N p, and θ holds logit p. Where it is exact, θ is empty.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from custom_ops.kernels import Array
from pymc_capture.inference.newton import Point
from pymc_capture.inference.quantities import from_unseen


@dataclass(frozen=True)
class MultiplierLikelihood:
    """The log-likelihood as a function of x = (log(1 + N − seen), θ)."""

    count: float
    spread: float  # the count's standard error, as a share of it
    marked: float  # the effective numbers of respondents who were counted,
    unmarked: float  # and who were not
    seen: float

    def share(self, N: float, theta: Array) -> float:
        return float(scipy.special.expit(theta[0])) if self.spread else min(self.count / N, 1.0)

    @property
    def constants(self) -> Array:
        """The terms of the survey and of the count that depend on neither N nor θ."""
        size = self.marked + self.unmarked
        survey = -math.log1p(size) - scipy.special.betaln(self.marked + 1, self.unmarked + 1)
        count = -math.log(math.sqrt(2 * math.pi) * self.spread * self.count) if self.spread else 0
        return np.array([survey, count])

    def by_source(self, N: float, theta: Array) -> Array:
        """The log-likelihood of the survey, and that of the count."""
        p = self.share(N, theta)
        survey = scipy.special.xlogy(self.marked, p) + scipy.special.xlog1py(self.unmarked, -p)
        error = np.log(N * p / self.count) / self.spread if self.spread else 0.0
        return self.constants + np.array([survey, -(error**2) / 2])

    @np.errstate(all="ignore")
    def __call__(self, x: Array) -> Point:
        unseen = np.expm1(x[0])
        N, size = self.seen + unseen, self.marked + self.unmarked
        value = float(self.by_source(N, x[1:]).sum())
        if not self.spread:  # Then seen is M, and ℓ = unmarked × log(N − M) − size × log N.
            by_unseen = self.unmarked / unseen if self.unmarked else 0.0
            curvature = size / N**2 - (by_unseen / unseen if self.unmarked else 0.0)
            return from_unseen(x, value, np.array([by_unseen - size / N]), np.array([[curvature]]))
        p, q = scipy.special.expit([x[1], -x[1]])
        precision = self.spread**-2
        pull = -precision * np.log(N * p / self.count)  # the count's slope in log(N p)
        gradient = np.array([pull / N, pull * q + self.marked * q - self.unmarked * p])
        mixed = -precision * q / N
        by_logit = -precision * q * q - (pull + size) * p * q
        hessian = np.array([[-(precision + pull) / N**2, mixed], [mixed, by_logit]])
        return from_unseen(x, value, gradient, hessian)
