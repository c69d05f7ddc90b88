"""What removal and recapture totals share: how they are fitted, simulated and resampled."""

import math
from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from pymc_capture import contract
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.inference.estimate import Covariance, Estimate, Options, estimate_at
from pymc_capture.inference.profile import CUTOFF_95
from pymc_capture.inference.quantities import (
    LOG,
    LOGIT,
    Linear,
    Link,
    Quantity,
    abundance,
    bounds_with_abundance,
)
from pymc_capture.inference.surface import Maximum, Surface
from pymc_capture.models.totals.classical import ESTIMATORS, TITLES
from pymc_capture.models.totals.likelihood import TotalsLikelihood
from pymc_capture.models.totals.profile import SizeEstimate, SizeProfile
from pymc_capture.results.checks.cells import pearson_of_periods
from pymc_capture.results.values import TestResult

_SIZE = Linear(np.ones(1))
_AT_SEEN = (
    "The estimate of N is on the boundary: it equals the {:,.0f} seen. Some may still have been "
    "missed. Quote the profile interval, not the standard error."
)


@dataclass(kw_only=True, eq=False)
class TotalsSpecification(contract.Specification):
    """``unit`` is what the study calls an occasion."""

    released: ClassVar[bool]
    fitted_to_cells: ClassVar[int]  # how many parameters the cells of the fit check pay for

    unit: str
    likelihood: TotalsLikelihood

    @abstractmethod
    def check_existence(self, method: str) -> None:
        """Raise EstimationError, with the cause, where this method has no estimate."""

    @property
    @abstractmethod
    def has_peak(self) -> bool:
        """Whether the full likelihood is highest at a finite N."""

    @abstractmethod
    def cells(self, estimate: Estimate) -> tuple[Array, Array, Array]:
        """Each occasion's catch or recaptures, with the mean and variance given the past."""

    @cached_property
    def profile(self) -> SizeProfile:
        return SizeProfile(self.likelihood, self.has_peak)

    def estimate(self, options: Options) -> Estimate:
        if options.penalized:
            raise DataError(
                "The penalty needs each individual's number of captures, which totals do not "
                "record. Leave out penalized, or give N a prior in sample()."
            )
        if options.N is None:
            self.check_existence(options.method)
        return self.maximized(options) if options.method == "full" else self._classical(options)

    @np.errstate(all="ignore")
    def maximized(self, options: Options) -> Estimate:
        size, N = abundance(self.seen, 1 + self.size), options.N
        place = math.log1p(self.profile.unseen) if N is None else size.held(N)
        start = np.r_[place, self.likelihood.best_theta(math.expm1(place))]
        surface = Surface(self.likelihood, *bounds_with_abundance(self.seen, self.size), [start])
        surface = surface if N is None else surface.holding(0, place)
        maximum = Maximum(surface, self.likelihood(start))
        advice = f"Add another {self.unit}, or use model.sample()."
        return estimate_at(maximum, [size, *self.parameters], options, advice, self.profile)

    def estimate_size(self, options: Options) -> Estimate:
        if options.method != "full" or options.penalized or options.N is not None:
            return self.estimate(options)
        self.check_existence("full")
        profile = self.profile
        estimate = self._of_size(options, self.seen + profile.unseen, profile.variance, {})
        estimate.notes += [_AT_SEEN.format(self.seen)] if profile.unseen == 0 else []
        return self._with_profile(estimate)

    def _of_size(
        self, options: Options, N: float, variance: float, others: dict[str, tuple[float, float]]
    ) -> SizeEstimate:
        links = {name: LOGIT if name == "p" else LOG for name in others}
        return SizeEstimate(
            options=options,
            seen=self.seen,
            values={"N": N} | {name: own[0] for name, own in others.items()},
            links={"N": Link("unseen", self.seen)} | links,
            compute_covariance=partial(_variances, variance, *(own[1] for own in others.values())),
            se=math.sqrt(variance),
        )

    def _with_profile(self, estimate: SizeEstimate) -> SizeEstimate:
        estimate.quantities["N"] = Quantity("N", _SIZE, estimate.links["N"], 0)
        estimate.profiles["N"] = self.profile
        return estimate

    def _classical(self, options: Options) -> Estimate:
        """Where its standard error can give no honest interval, it takes the likelihood's."""
        own, title = ESTIMATORS[options.method](self.likelihood.totals), TITLES[options.method]
        estimate = self._of_size(options, max(own.N, self.seen), own.variance, own.parameters)
        estimate.df, estimate.title = own.df, title
        lower, upper = (self.profile.limit(side, CUTOFF_95) for side in (-1, 1))
        if self.seen > own.N + 1e-9:
            cause = f"gives N = {own.N:,.1f}, fewer than were seen, so N is set to the number seen"
        elif self.seen + 1e-9 >= own.N:
            cause = "leaves no one unseen, but some may have been missed"
        elif math.isinf(upper):
            cause = "has a value although these data do not bound N, so it may be far too low"
        elif not estimate.se > 1e-6 * own.N:
            cause = "has no usable standard error here"
        else:
            if own.df < math.inf and 4 * own.variance < self.profile.variance:
                estimate.notes.append(
                    f"The standard error of {title} is too small: it rests on {own.df:.0f} df, and "
                    "the points lie closer to their line than chance would usually put them. The "
                    f'95% interval of method="full" is {lower:,.1f} to {upper:,.1f}.'
                )
            return estimate
        estimate.notes.append(f"{title} {cause}. The interval is that of the full likelihood.")
        return self._with_profile(estimate)

    def of_likelihood(self, estimate: Estimate) -> Estimate:
        """The model is on trial in a check, and not the estimator."""
        with suppress(EstimationError):
            return estimate if estimate.is_full else self.estimate(Options())
        return estimate

    def theta_of(self, estimate: Estimate) -> Array:
        """For an estimator without a likelihood, the best θ at its N."""
        unseen = estimate.N - self.seen
        return estimate.theta if estimate.is_full else self.likelihood.best_theta(unseen)

    def pearson(self, estimate: Estimate, least_expected: float) -> TestResult:
        observed, expected, variance = self.cells(estimate)
        fitted = self.fitted_to_cells - estimate.size_is_fixed
        return pearson_of_periods(
            observed - expected, variance.clip(1e-300), fitted, least_expected
        )

    @property
    def labels(self) -> pd.Index:
        return pd.RangeIndex(1, len(self.likelihood.totals.caught) + 1, name=self.unit)

    def has_same_data(self, other: Self) -> bool:
        ours, theirs = self.likelihood.totals, other.likelihood.totals
        return np.array_equal([ours.caught, ours.new], [theirs.caught, theirs.new])

    def _run(
        self, N: float, of_new: Array, of_marked: Array, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The new animals and the recaptures of a study with these chances of capture."""
        left, new = round(N), np.zeros(len(of_new), int)
        for j, p in enumerate(of_new.tolist()):
            new[j] = rng.binomial(left, p)
            left -= new[j]
        return new, rng.binomial(new.cumsum() - new, of_marked * self.released)

    def _tables(self, *study: Any) -> contract.Tables:
        return (self.likelihood.totals.table_of(*self._run(*study)),)

    def simulate(self, N: int, theta: Array, rng: np.random.Generator) -> contract.Tables:
        p = self.likelihood.probabilities(theta)
        return self._tables(N, p, p, rng)

    def sampler(self, estimate: Estimate, kind: str) -> contract.Sampler:
        """The other kinds draw animals at the rates observed on each occasion, not the fitted."""
        if kind == "parametric":
            return partial(self.simulate, round(estimate.N), self.theta_of(estimate))
        N, totals = (
            round(self.seen if kind == "nonparametric" else estimate.N),
            self.likelihood.totals,
        )
        of_new = totals.new / np.maximum(N - totals.before, 1)
        return partial(self._tables, N, of_new, totals.recaptured / np.maximum(totals.before, 1))

    def bootstrap_caveats(self, estimate: Estimate, kind: str, se: float) -> list[str]:
        if kind != "nonparametric":
            return []
        return [
            "The nonparametric bootstrap holds the number seen fixed, so its interval of N is too "
            'narrow. Use kind="semiparametric" for N.'
        ]

    def graph(self, N: Any, theta: Any) -> Any:
        from pymc_capture.models.totals.pymc import totals_graph

        return totals_graph(self.likelihood, N, theta)

    def observations(self) -> contract.Observations:
        """An occasion's log-likelihood is given the earlier ones. A replicate is a new study."""
        likelihood = self.likelihood

        def replicate(N: float, theta: Array, rng: np.random.Generator) -> Array:
            p = likelihood.probabilities(theta)
            return np.add(*self._run(N, p, p, rng), dtype=float)

        def pointwise(N: float, theta: Array) -> Array:
            return likelihood.by_occasion(N - self.seen, theta)

        caught = likelihood.totals.caught
        return contract.Observations(self.unit, self.labels, caught, pointwise, replicate)


def _variances(*variances: float) -> Covariance:
    """The classical formulas give no covariances."""
    return Covariance(np.where(np.eye(len(variances)), variances, np.nan))
