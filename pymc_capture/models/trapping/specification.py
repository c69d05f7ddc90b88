"""A trapping model whose tables have been read: how it is fitted, described and simulated.

α is the rate at which one empty trap catches one unmarked animal, and β is that rate for a marked
one. The vector θ is (log α), or (log α, log β) with a behavioral response. The martingale
estimator's parameter named "theta" is something else: the ratio α / β.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from custom_ops.kernels import Array
from pymc_capture import contract
from pymc_capture.errors import DataError
from pymc_capture.inference.estimate import Estimate, Options
from pymc_capture.models.trapping import resampling
from pymc_capture.models.trapping.checks import TrappingTests
from pymc_capture.models.trapping.data import Catches
from pymc_capture.models.trapping.likelihood import TrappingLikelihood
from pymc_capture.models.trapping.martingale import CaptureSequence, martingale_estimate
from pymc_capture.models.trapping.process import run_periods
from pymc_capture.tables.table import Table

_FEWEST_PERIODS = 5  # that a bootstrap can resample
_LEGEND = {
    "alpha": "alpha is the rate at which one empty trap catches one animal, per unit of duration.",
    "beta": "beta is that rate for an animal that has been caught before.",
    "theta": "theta is the hazard of a new animal over that of a marked one.",
}


@dataclass(kw_only=True, eq=False)
class TrappingSpecification(contract.Specification):
    """The catches of a trapping study, with the likelihood that is fitted to them."""

    methods = ("full", "martingale")

    catches: Catches
    likelihood: TrappingLikelihood
    # Resampled captures, which replace the real ones in a bootstrap of the martingale estimator.
    order: CaptureSequence | None = None

    @property
    def source_table(self) -> Table:
        return self.catches.periods.table

    def estimate(self, options: Options) -> Estimate:
        if options.penalized:
            raise DataError(
                "The penalty needs each individual's number of captures, which a trapping study "
                "does not record. Leave out penalized, or give N a prior in sample()."
            )
        if options.method == "martingale":
            if not self.catches.released:
                raise DataError(
                    'method="martingale" needs design="recapture". In a removal study, a hazard '
                    "that varies with time cannot be told from depletion."
                )
            order = self.order or CaptureSequence.of(self.catches)
            return martingale_estimate(order, self.seen, self.likelihood.response)
        search = self.likelihood.search()
        if options.N is None:
            self.likelihood.check_existence()
        estimate = search.estimate(self.parameters, options)
        estimate.notes += self.catches.too_coarse()  # The martingale estimator does not mind.
        return estimate

    def describe(self, estimate: Estimate) -> contract.Description:
        catches = self.catches
        design = "recapture" if catches.released else "removal"
        kind = f"{design}, {'counts alone' if catches.times is None else 'capture times'}"
        fate = "Being caught changes nothing." if catches.released else "Each catch is removed."
        if self.likelihood.response:
            kind = f"{kind}, behavioral response"
            fate = "Marked animals have a rate of their own."
        full_periods = (catches.caught == catches.periods.traps).sum()
        effort = (
            f"Periods: {len(catches.caught):,}, of which {full_periods:,} filled every trap. "
            f"Captures: {catches.caught.sum():,.0f}."
        )
        assumed = [
            "All unmarked animals are equally easy to catch. Differences would make N too low.",
            "The rate of capture is proportional to the number of empty traps. Apart from that it "
            "is constant, unless the martingale estimator was used.",
        ]
        legend = [_LEGEND[name] for name in list(estimate.values)[1:]]
        title = f"proportional trapping ({kind})"
        return contract.Description(title, [effort], legend, assumptions=[*assumed, fate])

    def checks(self, estimate: Estimate) -> contract.Checks:
        return TrappingTests(self.likelihood, estimate).checks()

    def has_same_data(self, other: Self) -> bool:
        def data(catches: Catches) -> tuple[Any, ...]:
            effort = (catches.periods.traps, catches.periods.durations)
            return (*effort, catches.caught, catches.times, catches.recapture, catches.released)

        return all(map(np.array_equal, data(self.catches), data(other.catches)))

    def hazards(self, theta: Array) -> tuple[float, float]:
        """The rates α and β at θ. In a removal study β is 0, since no animal is caught twice."""
        return math.exp(theta[0]), math.exp(theta[-1]) if self.catches.released else 0.0

    def _run_study(
        self, N: float, theta: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Simulate a study: each period's catch, and each capture's time and recapture flag."""
        plan = self.catches.periods
        return run_periods(rng, float(round(N)), *self.hazards(theta), plan.traps, plan.durations)

    def tables(self) -> contract.Tables:
        catches = self.catches
        return catches.tables(catches.caught, catches.times, catches.recapture)

    def simulate(self, N: int, theta: Array, rng: np.random.Generator) -> contract.Tables:
        return self.catches.tables(*self._run_study(N, theta, rng))

    def sampler(self, estimate: Estimate, kind: str) -> contract.Sampler:
        N = round(estimate.N)
        if estimate.options.method == "martingale":
            ratio = estimate.values.get("theta", 1.0)
            return partial(resampling.with_new_marks, self.catches, N, ratio)
        if kind == "parametric":
            return partial(self.simulate, N, estimate.theta)
        return resampling.semiparametric(self.catches, estimate.N, *self.hazards(estimate.theta))

    def resampler(self, estimate: Estimate, kind: str) -> contract.Resampler:
        if self._resamples_periods(kind) and len(self.catches.caught) < _FEWEST_PERIODS:
            raise DataError(
                f"Without capture times the {kind} bootstrap resamples periods, and needs at least "
                f'{_FEWEST_PERIODS} of them. Use kind="parametric".'
            )
        if kind == "nonparametric":
            return partial(self._resampled, estimate.options.method)
        return super().resampler(estimate, kind)

    def _resamples_periods(self, kind: str) -> bool:
        """Whether this kind of bootstrap has only whole periods to resample, for lack of times."""
        return kind != "parametric" and self.catches.times is None

    def _resampled(self, method: str, rng: np.random.Generator) -> Self:
        """A copy in which the terms that this method fits have been drawn with replacement."""
        if method == "martingale":
            return replace(self, order=CaptureSequence.of(self.catches).resampled(rng))
        return replace(self, likelihood=self.likelihood.resampled(rng))

    def bootstrap_caveats(self, estimate: Estimate, kind: str, se: float) -> list[str]:
        if not self._resamples_periods(kind):
            return []
        return [
            f"The {kind} bootstrap has only {len(self.catches.caught)} periods to resample, so its "
            "interval of N is rough, and often too narrow. Quote it only where it is wider than "
            "the profile interval: the periods then vary more than the model allows."
        ]

    def prior_centre(self) -> Array:
        periods = self.catches.periods
        # At this rate, an animal expects one capture over the study if no trap fills.
        return np.full(self.size, -math.log(periods.traps @ periods.durations))

    def graph(self, N: Any, theta: Any) -> Any:
        # Imported here, so that a direct fit does not have to load PyMC.
        from pymc_capture.models.trapping.pymc import trapping_graph

        return trapping_graph(self.catches, N, theta[0], theta[self.size - 1])

    def observations(self) -> contract.Observations:
        """Each period's catch, with its log-likelihood given the earlier periods.

        A replicate is a whole new study, which does not depend on the observed catches.
        """
        labels = self.catches.periods.labels
        return contract.Observations(
            "period",
            labels if labels.dtype.kind in "if" else np.array(labels.astype(str), str),
            self.catches.caught,
            lambda N, theta: self.likelihood.by_period(N - self.seen, theta).value,
            lambda N, theta, rng: self._run_study(N, theta, rng)[0],
        )
