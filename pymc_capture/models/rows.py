"""The fitting, checks and simulation shared by all models with a row for each individual seen.

Equal rows of the user's table are merged, so the likelihood has one "merged row" for each kind of
individual. θ is the vector of whitened parameters, and n is the number seen.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from pymc_capture.contract import Checks, Observations, Rows, Sampler, Specification, Tables
from pymc_capture.inference.estimate import Estimate, Options
from pymc_capture.inference.fitting import Maximizer, RowOptimizer
from pymc_capture.inference.likelihood import RowLikelihood
from pymc_capture.inference.penalty import Penalty
from pymc_capture.inference.quantities import Quantity
from pymc_capture.models.drawing import draw_by_inversion
from pymc_capture.remedies import MORE_COVARIATES, Remedy
from pymc_capture.results.checks.captures import CaptureTests

_ROWS_TO_TRY = 20_000  # A table of frequencies is written out to about this length to try a remedy.
# Sentences for a report's list of assumptions and for its legend.
NO_RESPONSE = "Being caught does not change the chance of being caught again."
NORMAL_ASSUMPTION = (
    "Hidden differences between individuals are normal. Other shapes can give another N."
)
SIGMA = "sigma is the standard deviation of each individual's own effect, on the same scale."
CLASS_WEIGHTS = "Each class2[...] is on the log odds of class 2 against class 1."


@dataclass(kw_only=True, eq=False)
class RowSpecification(Rows):
    """A model of the individuals seen, with a full and a conditional likelihood."""

    methods = ("full", "conditional")

    formula: str
    offset: str | None = None
    # What a message suggests when the fit fails.
    advice: str = "Try a model with fewer parameters."
    # Makes the optimizer from the likelihood, the parameters and the advice.
    fitting: Callable[[RowLikelihood, Sequence[Quantity], str], RowOptimizer] = RowOptimizer

    @property
    def outline(self) -> str:
        return self.formula

    @property
    def optimizer(self) -> RowOptimizer:
        return self.fitting(self.likelihood, self.parameters, self.advice)

    def estimate(self, options: Options) -> Estimate:
        if options.N is None:
            self.check_existence()
        optimizer = self.optimizer
        if options.method == "conditional":
            return optimizer.conditional()
        penalty = self.penalty() if options.penalized else None
        maximizer = None if options.algorithm == "newton" else self.maximizer(penalty)
        return optimizer.full(options, penalty, maximizer)

    def check_existence(self) -> None:
        """Raise EstimationError, with the cause, where the data show that N has no estimate."""

    def penalty(self) -> Penalty:
        """The penalty that pulls N towards Chao's lower bound."""
        return Penalty.of(self.captures, self.likelihood.weights)

    def maximizer(self, penalty: Penalty | None) -> Maximizer | None:
        """The algorithm that the model offers besides Newton's method, if it has one."""
        return None

    def title(self, details: str) -> str:
        """The heading of a report: the formula, with these details and any offset in brackets."""
        offset = f", offset {self.offset}" if self.offset else ""
        return f"{self.formula} ({details}{offset})"

    def assumptions(self) -> list[str]:
        """The assumptions about catchability that every model of rows makes, in words."""
        columns = ", ".join(self.rows.columns)
        if not columns:
            return [
                "Everyone is equally easy to catch, except as the model says below. Differences "
                "that it leaves out make N too low."
            ]
        return [
            f"Individuals differ in catchability only by {columns}, and as the model says below. "
            "Differences that it leaves out make N too low.",
            f"The unseen are like some of the seen in {columns}. A group that can never be caught "
            "is not counted.",
        ]

    def checks(self, estimate: Estimate) -> Checks:
        return self.capture_checks(CaptureTests(self, estimate.theta, [MORE_COVARIATES]))

    def capture_checks(self, tests: CaptureTests) -> Checks:
        """The checks that every model of rows has."""
        checks: Checks = {"fit": tests.fit, "heterogeneity": tests.heterogeneity}
        return checks | {"influence": tests.influence} if self.rows.columns else checks

    def tables(self) -> Tables:
        weights = self.everyone.weights
        copies = weights.clip(1, max(_ROWS_TO_TRY // len(weights), 1)).astype(int)
        return (self.repeat(np.repeat(np.arange(len(weights)), copies)),)

    def revised(self, remedy: Remedy) -> Specification:
        model = super().revised(remedy)
        assert isinstance(model, RowSpecification)
        model.check_existence()
        return model

    def has_same_data(self, other: Self) -> bool:
        shared = sorted(set(self.rows.columns) & set(other.rows.columns))
        tally = self.rows.tally(self.records(), shared)
        return tally.equals(other.rows.tally(other.records(), shared))

    def unmatched_terms(self, larger: Self) -> list[str]:
        terms = super().unmatched_terms(larger)
        return terms if self.offset == larger.offset else [*terms, "its offset"]

    def simulate(self, N: int, theta: Array, rng: np.random.Generator) -> Tables:
        return self._draw_from_population(N, theta, self.rows.weights, rng)

    def sampler(self, estimate: Estimate, kind: str) -> Sampler:
        N = round(self.seen if kind == "nonparametric" else estimate.N)
        if kind == "semiparametric" and self.likelihood.is_poisson:
            return partial(self._resample_seen, None)
        if kind != "parametric":
            return partial(self._resample_seen, N)
        # Each row stands for the unseen who are like it, as well as for those seen in it.
        sizes = self.rows.weights * self.contributions(estimate)[self.rows.kind]
        return partial(self._draw_from_population, N, estimate.theta, sizes)

    def _draw_from_population(
        self, N: int, theta: Array, sizes: Array, rng: np.random.Generator
    ) -> Tables:
        """Simulate a study of N individuals, whose rows are drawn in proportion to ``sizes``."""
        N = rng.poisson(N) if self.likelihood.is_poisson else N
        return (self.draw(theta, rng.choice(len(sizes), N, p=sizes / sizes.sum()), rng),)

    def _resample_seen(self, N: int | None, rng: np.random.Generator) -> Tables:
        """Resample the individuals seen, as in Norris and Pollock (1996).

        This draws N times from the n records and N − n empty ones, and drops the empty ones. With N
        = n it is the nonparametric bootstrap. With None, the number seen is Poisson.
        """
        weights = self.everyone.weights
        seen = rng.poisson(weights.sum()) if N is None else rng.binomial(N, weights.sum() / N)
        return (self.repeat(rng.choice(len(weights), seen, p=weights / weights.sum())),)

    def repeat(self, rows: Index) -> pd.DataFrame:
        """A table of one individual for each of these rows of ``everyone``."""
        return self.everyone.table.frame.iloc[rows].reset_index(drop=True)

    def bootstrap_caveats(self, estimate: Estimate, kind: str, se: float) -> list[str]:
        if kind != "nonparametric":
            return []
        # Add the variance of N that comes from a binomial or a Poisson number seen.
        unknown = estimate.N if self.likelihood.is_poisson else estimate.N - self.seen
        full_se = math.sqrt(se**2 + estimate.N * unknown / self.seen)
        return [
            "The nonparametric bootstrap holds the number seen fixed, so its interval of N is too "
            f"narrow: the standard error is {se:,.1f} where it should be about {full_se:,.1f}. Use "
            'kind="semiparametric" for N.'
        ]

    def graph(self, N: Any, theta: Any) -> Any:
        return self.likelihood.graph(N, theta)

    def observations(self) -> Observations:
        kinds = np.repeat(self.rows.kind, self.rows.weights.astype(int))

        def pointwise(N: float, theta: Array) -> Array:
            return self.likelihood.log_given_recorded(theta)[kinds]

        def replicate(N: float, theta: Array, rng: np.random.Generator) -> Array:
            return self.draw_counts(theta, kinds, rng)

        labels = np.arange(len(kinds))
        return Observations("individual", labels, self.captures[kinds], pointwise, replicate)

    def draw_counts(self, theta: Array, kinds: Index, rng: np.random.Generator) -> Array:
        """Draw a number of captures for each of these merged rows, given that it is recorded."""
        return draw_by_inversion(self.count_probability(theta), kinds, rng)
