"""The numbers behind a Fit, and how a likelihood surface gives them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.inference.profile import HigherPoint, Profile
from pymc_capture.inference.quantities import LARGEST_MULTIPLE, Link, Quantity
from pymc_capture.inference.surface import Peak, Surface

CUTOFF_95 = 1.959963984540054**2

NO_FINITE_ESTIMATE = (
    "There is no finite estimate of N: the likelihood keeps rising, or stays flat, as N changes. "
    "The data say too little about the unseen for this model."
)


@dataclass(frozen=True)
class Covariance:
    """The covariance of the coordinates or of the quantities.

    ``nominal`` is what the likelihood's curvature implies, where that differs from the ``actual``
    one. The ratio of the two scales the ratio statistic.
    """

    actual: Array
    nominal: Array | None = None

    def mapped(self, matrix: Array) -> "Covariance":
        nominal = None if self.nominal is None else matrix @ self.nominal @ matrix.T
        return Covariance(matrix @ self.actual @ matrix.T, nominal)


@dataclass(kw_only=True)
class Estimate:
    """N and the parameters. An estimator without a likelihood fills in the first five fields."""

    method: str
    seen: float
    values: dict[str, float]  # N comes first
    links: dict[str, Link]
    compute_covariance: Callable[[], Covariance]
    notes: list[str] = field(default_factory=list)
    undetermined: frozenset[str] = frozenset()
    loglik: float = math.nan
    free_parameters: int = 0
    peak: Peak | None = None
    quantities: dict[str, Quantity] = field(default_factory=dict)  # those that have a profile
    profiles: dict[str, Profile] = field(default_factory=dict)
    trace: Sequence[float] = ()
    size_is_fixed: bool = False
    scaled: bool = False  # whether the covariance has a nominal part

    def __getstate__(self) -> dict[str, object]:
        """A closure cannot be pickled, so its result goes in its place."""
        return vars(self) | {"covariance": self.covariance, "compute_covariance": None}

    @property
    def size_name(self) -> str:
        return next(iter(self.values))

    @property
    def aic(self) -> float:
        return 2 * self.free_parameters - 2 * self.loglik

    @cached_property
    def covariance(self) -> Covariance:
        return self.compute_covariance()

    def standard_error(self, name: str) -> float:
        i = list(self.values).index(name)
        variance = self.covariance.actual[i, i]
        return math.sqrt(variance) if variance >= 0 else math.nan

    def ratio_scale(self, name: str) -> float:
        """What the ratio statistic must be divided by to follow χ²."""
        if not self.scaled:
            return 1.0
        i, covariance = list(self.values).index(name), self.covariance
        assert covariance.nominal is not None
        scale = covariance.actual[i, i] / covariance.nominal[i, i]
        # Scaling only narrows an interval, so without a usable scale, none is the safe choice.
        return float(scale) if 0 < scale <= 1 else 1.0

    def profile(self, name: str) -> Profile:
        if self.peak is None or name not in self.quantities:
            raise DataError(
                f"This fit ({self.method}) has no likelihood in {name}, so it has no profile. Use "
                'interval(method="lognormal"), or fit the full likelihood with method="full".'
            )
        if name not in self.profiles:
            self.profiles[name] = Profile(self.peak, self.quantities[name])
        return self.profiles[name]


def explored_peak(
    surface: Surface, size: Quantity, starts: Iterable[Array] | None = None
) -> tuple[Peak, Profile]:
    """The highest peak. Where modes compete, walk the profile of N too, and restart above it."""
    peak = Peak.of(surface, starts)
    for _ in range(20):
        profile = Profile(peak, size)
        try:
            if surface.multimodal and (surface.lower < surface.upper).all():
                profile.limit(-1, CUTOFF_95)
                profile.limit(+1, CUTOFF_95)
        except HigherPoint as higher:
            peak = Peak.of(surface, [higher.x, *(summit.x for summit in peak.others)])
        else:
            return peak, profile
    raise EstimationError(NO_FINITE_ESTIMATE)


def estimate_at(
    peak: Peak,
    size: Quantity,
    parameters: Sequence[Quantity],
    *,
    method: str,
    seen: float,
    advice: str,
    profile: Profile | None = None,
    covariance: Callable[[], Covariance] | None = None,
) -> Estimate:
    """Read N and the parameters off a peak, or raise where N has no finite estimate.

    ``profile`` is that of N, if the likelihood has N in it. ``covariance`` gives that of the
    quantities' links, in place of the inverse of the observed information.
    """
    quantities = [size, *parameters]
    names = [quantity.name for quantity in quantities]
    linked = [quantity.linked(peak.point.x) for quantity in quantities]
    gradients = np.array([point.gradient for point in linked])
    values = {q.name: q.link.inverse(p.value) for q, p in zip(quantities, linked, strict=True)}
    N = values[size.name]
    drift = np.linalg.norm(gradients @ peak.flat, axis=1)
    if drift[0] > 1e-3 or not 0.99 * LARGEST_MULTIPLE * seen > N:
        raise EstimationError(f"{NO_FINITE_ESTIMATE} {advice}")
    loose = drift > 1e-3 * np.linalg.norm(gradients, axis=1)
    loose[0] = False

    notes, unexplained = [], []
    is_free = peak.surface.lower < peak.surface.upper
    size_is_fixed = size.coordinate is not None and not is_free[size.coordinate]
    if seen >= N and not size_is_fixed:
        notes.append(
            f"The estimate of {size.name} is on the boundary: it equals the {seen:,.0f} seen. Some "
            "may still have been missed. Quote the profile interval, not the standard error."
        )
    for i in np.flatnonzero(loose):
        quantity, position = quantities[i], linked[i].value
        if quantity.link.name != "identity" and abs(position) > 10:
            values[quantity.name] = quantity.link.inverse(math.copysign(math.inf, position))
        if quantity.at_top and position > 10:
            notes.append(quantity.at_top)
        else:
            unexplained.append(quantity.name)
    if unexplained:
        notes.append(
            f"The data do not determine {', '.join(unexplained)}: the maximum is on a boundary "
            "(a probability of 0 or 1) or along a ridge. Do not interpret those values; they have "
            f"no standard error. The estimate of {size.name} does not depend on them."
        )

    def compute_covariance() -> Covariance:
        slopes = np.array([q.link.slope(values[q.name]) for q in quantities])
        slopes[loose] = math.nan
        if covariance is not None:
            of_links = covariance()
        else:
            of_links = Covariance(gradients @ peak.covariance @ gradients.T)
            if of_links.actual[0, 0] == 0:  # N is held by a bound, where curvature says nothing.
                slopes[0] = math.nan
        scale = np.outer(slopes, slopes)
        nominal = None if of_links.nominal is None else of_links.nominal * scale
        return Covariance(of_links.actual * scale, nominal)

    profiled = quantities if profile else quantities[1:]
    return Estimate(
        method=method,
        seen=seen,
        values=values,
        links=dict(zip(names, (quantity.link for quantity in quantities), strict=True)),
        compute_covariance=compute_covariance,
        notes=notes,
        undetermined=frozenset(names[i] for i in np.flatnonzero(loose)),
        loglik=peak.point.value,
        free_parameters=int(is_free.sum()),
        size_is_fixed=size_is_fixed,
        peak=peak,
        quantities={quantity.name: quantity for quantity in profiled},
        profiles={size.name: profile} if profile else {},
    )
