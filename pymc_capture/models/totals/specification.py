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
from pymc_capture.tables.table import Table

_SIZE = Linear(np.ones(1))
_AT_SEEN = (
    "The estimate of N is on the boundary: it equals the {:,.0f} seen. Some may still have been "
    "missed. Quote the profile interval, not the standard error."
)


@dataclass(kw_only=True, eq=False)
class TotalsSpecification(contract.Specification):
    """A model of totals whose data have been read. Its parameters are N and a vector θ.

    θ sets the probability of capture on each occasion. A cell is the number that the check of fit
    compares with its expectation on one occasion: the catch, or the recaptures.
    """

    released: ClassVar[bool]  # whether animals go back, marked, after capture
    fitted_to_cells: ClassVar[int]  # the degrees of freedom that the check of fit loses

    unit: str  # what the study calls an occasion, such as "pass"
    likelihood: TotalsLikelihood

    @property
    def source_table(self) -> Table | None:
        return self.likelihood.totals.table

    @abstractmethod
    def check_existence(self, method: str) -> None:
        """Raise EstimationError, with the cause, where this method has no estimate."""

    @property
    @abstractmethod
    def has_peak(self) -> bool:
        """Whether the full likelihood is highest at a finite N."""

    @abstractmethod
    def cells(self, estimate: Estimate) -> tuple[Array, Array, Array]:
        """Each occasion's catch or recaptures, with its mean and variance given the past."""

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
        """Estimate N and θ by the full likelihood, without checking that the estimate exists."""
        size = abundance(self.seen, 1 + self.size)
        N = options.N
        # The profile gives the maximum directly, so no search is run. The first coordinate is log(1
        # + N − seen).
        log_unseen = math.log1p(self.profile.unseen) if N is None else size.held(N)
        best = np.r_[log_unseen, self.likelihood.best_theta(math.expm1(log_unseen))]
        surface = Surface(self.likelihood, *bounds_with_abundance(self.seen, self.size), [best])
        surface = surface if N is None else surface.holding(0, log_unseen)
        # With billions caught, rounding error would make a broad peak seem flat.
        maximum = Maximum(surface, self.likelihood(best), is_peak=log_unseen > 0 and self.has_peak)
        advice = f"Add another {self.unit}, or use model.sample()."
        return estimate_at(maximum, [size, *self.parameters], options, advice, self.profile)

    def estimate_size(self, options: Options) -> Estimate:
        """Estimate N alone, from its profile, which is quicker than the whole fit."""
        if options.method != "full" or options.penalized or options.N is not None:
            return self.estimate(options)
        self.check_existence("full")
        profile = self.profile
        estimate = self._size_estimate(options, self.seen + profile.unseen, profile.variance, {})
        if profile.unseen == 0:
            estimate.notes.append(_AT_SEEN.format(self.seen))
        return self._with_profile(estimate)

    def _size_estimate(
        self, options: Options, N: float, variance: float, others: dict[str, tuple[float, float]]
    ) -> SizeEstimate:
        """Wrap N and its variance as an Estimate.

        ``others`` has the estimate and the variance of each other parameter, by name.
        """
        links = {name: LOGIT if name == "p" else LOG for name in others}
        other_variances = [other_variance for _, other_variance in others.values()]
        return SizeEstimate(
            options=options,
            seen=self.seen,
            values={"N": N} | {name: value for name, (value, _) in others.items()},
            links={"N": Link("unseen", self.seen)} | links,
            compute_covariance=partial(_without_covariances, variance, *other_variances),
            se=math.sqrt(variance),
        )

    def _with_profile(self, estimate: SizeEstimate) -> SizeEstimate:
        """Make the estimate take its interval of N from the profile likelihood."""
        estimate.quantities["N"] = Quantity("N", _SIZE, estimate.links["N"], 0)
        estimate.profiles["N"] = self.profile
        return estimate

    def _classical(self, options: Options) -> Estimate:
        """Estimate N by the classical method that the options name.

        Where the method's standard error would give a misleading interval, the estimate takes the
        profile interval of the full likelihood, and a note says why.
        """
        classical = ESTIMATORS[options.method](self.likelihood.totals)
        title = TITLES[options.method]
        estimate = self._size_estimate(
            options, max(classical.N, self.seen), classical.variance, classical.parameters
        )
        estimate.df = classical.df
        estimate.title = title
        lower, upper = (self.profile.limit(side, CUTOFF_95) for side in (-1, 1))
        if self.seen > classical.N + 1e-9:
            cause = (
                f"gives N = {classical.N:,.1f}, fewer than were seen, so N is set to the number "
                "seen"
            )
        elif self.seen + 1e-9 >= classical.N:
            cause = "leaves no one unseen, but some may have been missed"
        elif math.isinf(upper):
            cause = "has a value although these data do not bound N, so it may be far too low"
        elif not estimate.se > 1e-6 * classical.N:
            cause = "has no usable standard error here"
        else:
            # Warn if a regression's standard error is under half that of the likelihood.
            if classical.df < math.inf and 4 * classical.variance < self.profile.variance:
                estimate.notes.append(
                    f"The standard error of {title} is too small: it rests on {classical.df:.0f} "
                    "df, and the points lie closer to their line than chance would usually put "
                    f'them. The 95% interval of method="full" is {lower:,.1f} to {upper:,.1f}.'
                )
            return estimate
        estimate.notes.append(f"{title} {cause}. The interval is that of the full likelihood.")
        return self._with_profile(estimate)

    def full_estimate(self, estimate: Estimate) -> Estimate:
        """The full-likelihood estimate if there is one, or else the given estimate.

        Checks use it because they test the model, and not a classical estimator.
        """
        with suppress(EstimationError):
            return estimate if estimate.is_full else self.estimate(Options())
        return estimate

    def theta_of(self, estimate: Estimate) -> Array:
        """The estimate's θ. A classical estimator has none, so it gets the best θ at its N."""
        unseen = estimate.N - self.seen
        return estimate.theta if estimate.is_full else self.likelihood.best_theta(unseen)

    def pearson(self, estimate: Estimate, least_expected: float) -> TestResult:
        """Pearson's χ² test of the cells against their expected values."""
        observed, expected, variance = self.cells(estimate)
        fitted = self.fitted_to_cells - 1 if estimate.size_is_fixed else self.fitted_to_cells
        return pearson_of_periods(
            observed - expected, variance.clip(1e-300), fitted, least_expected
        )

    @property
    def labels(self) -> pd.Index:
        """The occasions, numbered from 1."""
        return pd.RangeIndex(1, len(self.likelihood.totals.caught) + 1, name=self.unit)

    def has_same_data(self, other: Self) -> bool:
        totals, others = self.likelihood.totals, other.likelihood.totals
        return np.array_equal([totals.caught, totals.new], [others.caught, others.new])

    def _draw_study(
        self, N: float, p_new: Array, p_marked: Array, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Simulate the numbers of new animals and of recaptures on each occasion.

        ``p_new`` and ``p_marked`` are each occasion's probabilities of capture, for an animal that
        has not been caught yet and for one that has.
        """
        left = round(N)
        new = np.zeros(len(p_new), int)
        for j, p in enumerate(p_new.tolist()):
            new[j] = rng.binomial(left, p)
            left -= new[j]
        marked = new.cumsum() - new
        # An animal that was removed cannot be caught again.
        return new, rng.binomial(marked, p_marked if self.released else np.zeros(len(new)))

    def _draw_tables(
        self, N: float, p_new: Array, p_marked: Array, rng: np.random.Generator
    ) -> contract.Tables:
        """Simulate a study, and lay it out as the table that the model reads."""
        new, recaptured = self._draw_study(N, p_new, p_marked, rng)
        return (self.likelihood.totals.table_of(new, recaptured),)

    def simulate(self, N: int, theta: Array, rng: np.random.Generator) -> contract.Tables:
        p = self.likelihood.probabilities(theta)
        return self._draw_tables(N, p, p, rng)

    def sampler(self, estimate: Estimate, kind: str) -> contract.Sampler:
        """Give the function that draws the tables of one kind of bootstrap.

        The parametric kind uses the fitted probabilities of capture. The other kinds use the shares
        of the unmarked and of the marked animals that were in fact caught on each occasion.
        """
        if kind == "parametric":
            return partial(self.simulate, round(estimate.N), self.theta_of(estimate))
        totals = self.likelihood.totals
        N = round(self.seen if kind == "nonparametric" else estimate.N)
        p_new = totals.new / np.maximum(N - totals.before, 1)
        p_marked = totals.recaptured / np.maximum(totals.before, 1)
        return partial(self._draw_tables, N, p_new, p_marked)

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
        """The catch of each occasion, as ArviZ needs it.

        An occasion's log-likelihood is conditional on the earlier ones. A replicate is a whole new
        study.
        """
        likelihood = self.likelihood

        def replicate(N: float, theta: Array, rng: np.random.Generator) -> Array:
            p = likelihood.probabilities(theta)
            return np.add(*self._draw_study(N, p, p, rng), dtype=float)

        def pointwise(N: float, theta: Array) -> Array:
            return likelihood.by_occasion(N - self.seen, theta)

        caught = likelihood.totals.caught
        return contract.Observations(self.unit, self.labels, caught, pointwise, replicate)


def _without_covariances(*variances: float) -> Covariance:
    """A covariance matrix with NaN off its diagonal, as the classical formulas give none."""
    return Covariance(np.where(np.eye(len(variances)), variances, np.nan))
