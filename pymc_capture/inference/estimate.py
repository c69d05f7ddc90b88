"""The numbers behind a Fit, and how they are read from the maximum of a likelihood.

N is the population size, and θ the vector of the other parameters as the optimizer sees them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from custom_ops.kernels import Array
from custom_ops.kernels.threads import one_blas_thread
from pymc_capture.errors import DataError, EstimationError, quoted
from pymc_capture.inference.profile import NO_FINITE_ESTIMATE, Profile
from pymc_capture.inference.quantities import LARGEST_MULTIPLE, Link, Quantity
from pymc_capture.inference.surface import Maximum

_TITLES = {
    "full": "full likelihood",
    "conditional": "conditional likelihood",
    "martingale": "the optimal martingale estimator",
}


@dataclass(frozen=True)
class Covariance:
    """The covariance matrix of some estimates.

    In a two-step fit, the ``actual`` covariance differs from the ``nominal`` one, which takes step
    one as known. The ratio of the two variances then scales the likelihood ratio statistic. In any
    other fit ``nominal`` is None.
    """

    actual: Array
    nominal: Array | None = None

    def mapped(self, matrix: Array) -> "Covariance":
        """The covariance of ``matrix`` times the estimates, as the delta method needs it."""
        nominal = None if self.nominal is None else matrix @ self.nominal @ matrix.T
        return Covariance(matrix @ self.actual @ matrix.T, nominal)


@dataclass(frozen=True)
class Options:
    """The arguments of ``model.fit``. An estimator without a model gives its name as the method."""

    method: str = "full"
    penalized: bool = False
    algorithm: str = "newton"
    N: float | None = None  # a value at which to hold the population size fixed


@dataclass(kw_only=True)
class Estimate:
    """The estimates of N and the parameters, with what their errors and intervals need.

    An estimator without a likelihood needs to fill in only the first five fields.
    """

    options: Options
    seen: float  # the number of individuals seen
    values: dict[str, float]  # the estimates by name, with N first
    links: dict[str, Link]  # the scale on which each is optimized and profiled
    compute_covariance: Callable[[], Covariance]  # of ``values``; called only when first needed
    notes: list[str] = field(default_factory=list)  # warnings for the user
    undetermined: frozenset[str] = frozenset()  # parameters on a boundary or along a ridge
    vanished: frozenset[str] = frozenset()  # of those, any that leave a simpler model: sigma = 0
    loglik: float = math.nan
    free_parameters: int = 0
    maximum: Maximum | None = None
    quantities: dict[str, Quantity] = field(default_factory=dict)  # those that have a profile
    profiles: dict[str, Profile] = field(default_factory=dict)  # those built so far
    trace: Sequence[float] = ()  # the log-likelihood at each iteration of EM or scoring
    is_unbounded: bool = False  # whether an arbitrarily large N explains the records as well
    scaling: str | None = None  # where ratio statistics need a scale: "formula" or "bootstrap"
    df: float = math.inf  # degrees of freedom, if standard errors come from regression residuals
    title: str | None = None  # the estimator's full name, if ``options.method`` does not give it

    def __getstate__(self) -> dict[str, object]:
        """Pickle the covariance itself, since the closure that computes it cannot be pickled."""
        return vars(self) | {"covariance": self.covariance, "compute_covariance": None}

    @property
    def size_name(self) -> str:
        """The name of the population size: "N", unless a PyMC model calls it something else."""
        return next(iter(self.values))

    @property
    def N(self) -> float:
        return float(self.values[self.size_name])

    @property
    def least_size(self) -> float:
        """The least that N can be: the number seen, unless N is the mean of a Poisson number."""
        link = self.links[self.size_name]
        return link.origin if link.name == "unseen" else self.seen

    @property
    def size_is_fixed(self) -> bool:
        return self.options.N is not None

    @property
    def scaled(self) -> bool:
        """Whether ratio statistics need scaling, because a first step was estimated."""
        return self.scaling is not None

    @property
    def is_full(self) -> bool:
        """Whether the fit is by the full likelihood, whose first coordinate is that of N."""
        return self.options.method == "full"

    @property
    def is_degenerate(self) -> bool:
        """Whether N equals the number seen only because a coefficient has gone to infinity."""
        has_diverged = any(self.links[name].name == "identity" for name in self.undetermined)
        return has_diverged and not self.size_is_fixed and self.seen + 0.01 > self.N

    @property
    def method(self) -> str:
        """The method of estimation in words, such as "penalized full likelihood"."""
        method = self.title or _TITLES.get(self.options.method, self.options.method)
        method = f"penalized {method}" if self.options.penalized else method
        return f"{method} with N fixed" if self.size_is_fixed else method

    @property
    def required_maximum(self) -> Maximum:
        """The maximum of the likelihood. Raises a DataError if the estimator has no likelihood."""
        if self.maximum is None:
            raise DataError(
                f"This fit, by {self.method}, has no likelihood, and so no posterior, ratio "
                'test or expected values. Fit with method="full".'
            )
        return self.maximum

    @property
    def theta(self) -> Array:
        return self.required_maximum.point.x[1:] if self.is_full else self.required_maximum.point.x

    @property
    def aic(self) -> float:
        return 2 * self.free_parameters - 2 * self.loglik

    @cached_property
    def covariance(self) -> Covariance:
        with one_blas_thread:
            return self.compute_covariance()

    def named(self, parameter: str | None) -> str:
        """Check a parameter's name from the user, and return it. None means the population size."""
        if parameter is not None and parameter not in self.values:
            known = quoted(self.values, 20)
            raise DataError(f"There is no parameter {parameter!r}. The fit has {known}.")
        return self.size_name if parameter is None else parameter

    def standard_error(self, name: str) -> float:
        """The standard error of the named quantity, or NaN if it has none."""
        if self.is_degenerate and name == self.size_name:
            return math.nan
        i = list(self.values).index(name)
        variance = self.covariance.actual[i, i]
        return math.sqrt(variance) if variance >= 0 else math.nan

    def ratio_scale(self, name: str) -> float:
        """The number by which a quantity's likelihood ratio statistic is divided to follow χ²."""
        if not self.scaled:
            return 1.0
        i = list(self.values).index(name)
        covariance = self.covariance
        assert covariance.nominal is not None
        return self.usable_scale(covariance.actual[i, i] / covariance.nominal[i, i])

    def usable_scale(self, scale: float) -> float:
        """A scale of the ratio statistic, or 1 in place of an impossible one.

        In a large sample a scale is at most 1, so that is the safe choice. Only the bootstrap can
        show that a first step has added to the variance.
        """
        is_usable = 0 < scale <= 1 or (self.scaling == "bootstrap" and 1 < scale < math.inf)
        return float(scale) if is_usable else 1.0

    def profile(self, name: str) -> Profile:
        """The profile likelihood of the named quantity, which is built once and then kept."""
        if self.maximum is None or name not in self.quantities:
            raise DataError(
                f"This fit ({self.method}) has no likelihood in {name}, so it has no profile. Use "
                'interval(method="lognormal"), or fit the full likelihood with method="full".'
            )
        if name not in self.profiles:
            self.profiles[name] = Profile(self.maximum, self.quantities[name])
        return self.profiles[name]

    def ratios(self, name: str, values: Array) -> Array:
        """The scaled likelihood ratio statistic for each value of the named quantity."""
        least, most = self.links[name].range
        if not ((least <= values) & (values <= most)).all():
            raise DataError(f"Values of {name} must lie between {least:g} and {most:g}.")
        return self.profile(name).statistics(values) / self.ratio_scale(name)


def estimate_at(
    maximum: Maximum,
    quantities: Sequence[Quantity],
    options: Options,
    advice: str,
    profile: Profile | None = None,
    covariance: Callable[[], Covariance] | None = None,
) -> Estimate:
    """Build the Estimate at a maximum, with warnings about boundaries and ridges.

    Raises an EstimationError, ending with ``advice``, if N has no finite estimate.

    ``quantities`` are those to report, with N first. ``profile`` is the profile of N, if the
    likelihood has N in it. ``covariance`` computes the quantities' covariance on their link
    scales; by default it comes from the inverse of the observed information.
    """
    size = quantities[0]
    seen = size.link.origin
    names = [quantity.name for quantity in quantities]
    # Each point has a Hessian too, and keeping them all would take memory cubic in their number.
    points = (quantity.linked(maximum.point.x) for quantity in quantities)
    linked, slopes = zip(*((point.value, point.gradient) for point in points), strict=True)
    gradients = np.array(slopes)
    values = {q.name: q.link.inverse(value) for q, value in zip(quantities, linked, strict=True)}
    N = values[size.name]
    # The data do not determine a quantity that changes along a flat direction of the likelihood.
    drift = np.linalg.norm(gradients @ maximum.flat, axis=1)
    if drift[0] > 1e-3 or not 0.99 * LARGEST_MULTIPLE * seen > N:
        raise EstimationError(f"{NO_FINITE_ESTIMATE} {advice}")
    undetermined = drift > 1e-3 * np.linalg.norm(gradients, axis=1)
    undetermined[0] = False

    notes, unexplained = [], []
    if seen >= N and options.N is None:
        notes.append(
            f"The estimate of {size.name} is on the boundary: it equals the {seen:,.0f} seen. Some "
            "may still have been missed. Quote the profile interval, not the standard error."
        )
    for i in np.flatnonzero(undetermined).tolist():
        quantity, linked_value = quantities[i], linked[i]
        # This far out on a log or logit scale, report the end of the range that it approaches.
        if quantity.link.name != "identity" and abs(linked_value) > 10:
            values[quantity.name] = quantity.link.inverse(math.copysign(math.inf, linked_value))
        if quantity.at_bottom and linked_value < -6:
            values[quantity.name] = 0.0
            notes.append(quantity.at_bottom)
        elif quantity.at_top and linked_value > 10:
            notes.append(quantity.at_top)
        else:
            unexplained.append(quantity.name)
    if unexplained:
        notes.append(
            f"The data do not determine {', '.join(unexplained)}: the maximum is on a boundary "
            "(a probability of 0 or 1) or along a ridge. Do not interpret those values; they have "
            "no standard error."
        )

    def compute_covariance() -> Covariance:
        # The delta method takes the covariance from the link scales to those that users read.
        derivatives = np.array([q.link.derivative(values[q.name]) for q in quantities])
        derivatives[undetermined] = math.nan
        if covariance is not None:
            link_covariance = covariance()
        else:
            link_covariance = Covariance(gradients @ maximum.covariance @ gradients.T)
            # N is held by a bound, where the curvature gives no standard error.
            if link_covariance.actual[0, 0] == 0:
                derivatives[0] = math.nan
        scale = np.outer(derivatives, derivatives)
        nominal = None if link_covariance.nominal is None else link_covariance.nominal * scale
        return Covariance(link_covariance.actual * scale, nominal)

    at_limit = frozenset(names[i] for i in np.flatnonzero(undetermined))
    profile = profile if options.N is None else None
    profiled = quantities if profile else quantities[1:]
    estimate = Estimate(
        options=options,
        seen=seen,
        values=values,
        links=dict(zip(names, (quantity.link for quantity in quantities), strict=True)),
        compute_covariance=compute_covariance,
        notes=notes,
        undetermined=at_limit,
        vanished=at_limit - set(unexplained),
        loglik=maximum.point.value,
        free_parameters=int((maximum.surface.lower < maximum.surface.upper).sum()),
        maximum=maximum,
        quantities={quantity.name: quantity for quantity in profiled},
        profiles={size.name: profile} if profile else {},
    )
    # The last note is the one about the unexplained parameters. Add what they mean for N.
    if unexplained and estimate.is_degenerate:
        notes[-1] += f" They leave no one unseen, so {size.name} may rest on an empty cell."
    elif unexplained:
        notes[-1] += f" The estimate of {size.name} does not depend on them."
    return estimate
