"""Warn where a continuous N would shift the posterior of several small sites.

A posterior integrates over a continuous N where it should sum. The two differ only at a site that
may have missed nobody, but the differences of all such sites add up.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import scipy
from pymc.logprob.transforms import IntervalTransform
from pymc.pytensorf import rvs_in_graph
from pytensor.gradient import NullTypeGradError

from custom_ops.kernels import Array
from pymc_capture.bayes.inputs import current_value
from pymc_capture.bayes.optimizing.flat_model import FlatModel
from pymc_capture.bayes.sizes.tracing import is_abundance, is_whole, seen_by
from pymc_capture.errors import DataError, warn

# In posterior standard deviations. It is half of what would matter, since the shift is a rough one.
LARGEST_SHIFT = 0.15
_WARNING = (
    "These sites miss so few individuals that a continuous N can shift the posterior by more than "
    "0.3 standard deviations, towards too many missed. Make N a whole number by giving it a "
    "discrete prior, as in pc.Abundance(..., prior=pm.Poisson.dist(rate)) or "
    "pm.NegativeBinomial.dist(mu=mean, alpha=alpha)."
)


def rough_shift(seen: Array, missed: Array) -> float:
    """About how far a continuous N moves the total, in posterior standard deviations.

    ``missed`` is each site's likeliest number missed, which is about a half below the mean.
    """
    mean = missed + 0.5
    # Given the chance of capture, the number missed is negative binomial. An integral leaves out
    # about half of its mass at 0.
    none_missed = (1 + mean / seen) ** -(seen + 1)
    excess = ((mean + 1) * none_missed / 2).sum()
    # Estimating that chance multiplies the variance. This fits a removal study of three passes.
    widening = 1 + 40 * mean.sum() / seen.sum()
    return float(excess * np.sqrt(widening / mean.sum()))


def watch_continuous_sites() -> None:
    """Arrange for the warning, if the model has several continuous sizes.

    It comes when a sampler asks for their Jacobian. By then the model is whole, and
    ``fit_mle``, which the shift does not affect, never asks.
    """
    model = pm.modelcontext(None)
    sizes = _continuous_sizes(model)
    if sum(current_value(seen_by(N), "seen").size for N in sizes) < 2:
        return
    check = _Check(model)
    for N in sizes:
        if isinstance(transform := model.rvs_to_transforms[N], IntervalTransform):
            model.rvs_to_transforms[N] = _WatchedInterval(transform.args_fn, check)


def _continuous_sizes(model: pm.Model) -> list[Any]:
    sizes = [N for N in model.free_RVs if is_abundance(N) and not is_whole(N)]
    return [N for N in sizes if not rvs_in_graph(seen_by(N))]


class _WatchedInterval(IntervalTransform):
    """An interval transform that runs a check whenever its Jacobian is asked for."""

    def __init__(self, bounds: Callable, check: Callable[[], None]) -> None:
        super().__init__(bounds)
        self.check = check

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        self.check()
        return super().log_jac_det(value, *inputs)


class _Check:
    """The warning of one model. It is worked out again only if the numbers seen have changed."""

    def __init__(self, model: pm.Model) -> None:
        self._model = model
        self._seen = np.empty(0)

    def __call__(self) -> None:
        sizes = _continuous_sizes(self._model)
        seen = np.concatenate([current_value(seen_by(N), "seen").ravel() for N in sizes])
        if not np.array_equal(seen, self._seen):
            self._seen = seen
            if rough_shift(seen, self._likeliest_missed(sizes)) > LARGEST_SHIFT:
                warn(_WARNING)

    @np.errstate(all="ignore")
    def _likeliest_missed(self, sizes: list[Any]) -> Array:
        """Each site's number missed at a rough mode of the model."""
        # A hierarchical prior of N would have its mode where all sites are alike.
        abundances = [N for N in self._model.free_RVs if is_abundance(N)]
        try:
            flat = FlatModel(self._model, priors=True)
            loss = flat.with_gradient(-flat.log_density(without_priors=abundances))
        except (DataError, NotImplementedError, NullTypeGradError):
            return self._seen / 20  # With no gradient to follow, guess that few were missed.
        bounds = scipy.optimize.Bounds(flat.lower, flat.upper)
        options = {"maxfun": 300, "ftol": 1e-7}
        x = scipy.optimize.minimize(loss, flat.start, jac=True, bounds=bounds, options=options).x
        return np.concatenate([np.expm1(x[b.place]) for b in flat.blocks if b.variable in sizes])
