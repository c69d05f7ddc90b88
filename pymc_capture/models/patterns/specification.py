"""A model of histories or lists whose table has been read: how it is fitted and described."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Self

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index, Mask
from custom_ops.kernels.lists import all_patterns
from pymc_capture.contract import Checks, Classes, CountProbability, Description, Patterns
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.inference.estimate import Estimate, Options
from pymc_capture.inference.fitting import Maximizer
from pymc_capture.inference.penalty import Penalty
from pymc_capture.models.mixtures.classes import class_matrix, membership
from pymc_capture.models.mixtures.coordinates import (
    CAPTURE_BLOCK,
    CLASS_BLOCK,
    Coordinates,
    mean_logit,
)
from pymc_capture.models.patterns import identification
from pymc_capture.models.patterns.capture_patterns import CapturePatterns, with_empty
from pymc_capture.models.patterns.checks import FreeShares, PatternTests
from pymc_capture.models.patterns.effects import Effects
from pymc_capture.models.patterns.likelihood import LogitSharesLikelihood, PatternLikelihood
from pymc_capture.models.patterns.mixture import PatternMixture
from pymc_capture.models.patterns.reading import Captures
from pymc_capture.models.patterns.scoring import FisherScoring
from pymc_capture.models.rows import CLASS_WEIGHTS, NORMAL_ASSUMPTION, SIGMA, RowSpecification
from pymc_capture.remedies import for_hidden_differences
from pymc_capture.results.checks.captures import CaptureTests
from pymc_capture.results.checks.verdicts import worse_of
from pymc_capture.tables.table import Table

MOST_SCORING_CELLS = 1_000_000
_NAMED_HETEROGENEITY = (
    "Hidden differences between individuals follow the {} term. Another can give another N."
)


@dataclass(kw_only=True, eq=False)
class PatternSpecification(RowSpecification, Classes, Patterns):
    """A model of histories or lists with its data: all that a fit, a check or a draw needs."""

    algorithms = ("newton", "scoring")

    likelihood: PatternLikelihood
    patterns: CapturePatterns
    coordinates: Coordinates
    starting_logit: float  # a first guess at the logit of capture
    details: Sequence[str]  # lines for the summary
    constraints: Sequence[str]
    share_names: Sequence[str]  # the coefficients of covariate_formula
    effects: Effects | None  # any normal effect, or Chao's parameters
    heterogeneity: str | None

    def _mixture_of(
        self, stratum: Index, captures: Captures, strata: pd.DataFrame | None = None
    ) -> PatternMixture:
        """The model's probabilities of other patterns, in the data's strata or in new ones."""
        observed = self.patterns.observed
        strata = observed.strata if strata is None else strata
        probability, design = self.patterns.probability_and_design(strata, stratum, captures)
        class_design = membership(
            class_matrix(observed.class_design, strata), self.patterns.classes
        )
        cell_effects = self.effects.in_cells(design) if self.effects else None
        capture = self.coordinates.affine(CAPTURE_BLOCK, design.compress(self._is_linear, axis=2))
        class_logits = self.coordinates.affine(CLASS_BLOCK, class_design)
        return PatternMixture(probability, capture, class_logits, stratum, cell_effects)

    @property
    def _is_linear(self) -> Mask:
        """Whether each capture coefficient is linear in θ. The positive ones are not."""
        return ~np.isin(self.patterns.names, self.patterns.positive)

    def _coefficients(self, theta: Array) -> tuple[Array, Array]:
        """The capture coefficients β at each node of any normal effect, and the nodes' weights."""
        beta = np.zeros(len(self._is_linear))
        beta[self._is_linear] = self.coordinates.capture(theta)
        return self.effects.coefficients(theta, beta) if self.effects else (beta[None], np.ones(1))

    def _average(self, theta: Array, function: Callable[[Array], Array]) -> Array:
        """The mean of a function of β over any normal effect."""
        nodes = zip(*self._coefficients(theta), strict=True)
        return reduce(np.add, (weight * function(beta) for beta, weight in nodes))

    def estimate(self, options: Options) -> Estimate:
        """Fit the model, check that the data bound N, and explain any failure."""
        patterns = self.patterns
        has_classes = patterns.classes > 1
        try:
            estimate = super().estimate(options)
            if has_classes and estimate.required_maximum.is_rugged:
                # A likelihood with many local maxima may have a higher one: search more widely.
                starts = self.coordinates.widened(self.likelihood.starts())
                wider = replace(self, likelihood=replace(self.likelihood, starting_values=starts))
                estimate = RowSpecification.estimate(wider, options)
            if options.N is None:
                far_starts = self.coordinates.hidden(self.starting_logit) if has_classes else []
                likelihood = self.optimizer.likelihood
                estimate.notes += identification.check_bounded(
                    likelihood, patterns, estimate, far_starts
                )
        except EstimationError as error:
            raise EstimationError(
                " ".join([str(error), *identification.causes(patterns)])
            ) from None
        if estimate.undetermined and (causes := patterns.empty_cells()):
            estimate.notes.append(" ".join(causes))
        if estimate.undetermined and has_classes and options.N is None and patterns.boundary_note:
            estimate.notes.append(patterns.boundary_note)
        return estimate

    def check_existence(self) -> None:
        """Refuse a model in which N is not identified, whatever the data."""
        patterns = self.patterns
        # The rows at hand nearly always settle it, and need no new design.
        if not isinstance(self.likelihood, LogitSharesLikelihood):
            theta = self._generic_point(np.random.default_rng(0))
            if identification.determines_all(self.likelihood.pilot(), theta):
                return
        rng = np.random.default_rng(0)
        captures = patterns.random_patterns(rng, 200 + 20 * self.size)
        chosen = rng.integers(len(patterns.observed.strata), size=len(captures))
        chosen, captures = patterns.feasible(chosen, captures)
        # The merged rows come too, so that every coefficient has a row to act on.
        stratum = np.r_[self.likelihood.stratum, chosen]
        mixture = self._mixture_of(*with_empty(stratum, np.vstack([self.records(), captures])))
        probe = PatternLikelihood(mixture, np.ones(len(stratum)))
        theta = self._generic_point(rng)
        identification.check_identified(probe, patterns, theta, self.heterogeneity)

    def _generic_point(self, rng: np.random.Generator) -> Array:
        """A θ with the classes apart and some noise. Special points can be singular by accident."""
        gap = math.sqrt(self.patterns.classes - 1)
        theta = self.coordinates.level(mean_logit(1.0, self.patterns.occasions) + gap / 2, gap)
        return theta + rng.normal(0, 0.5 / math.sqrt(self.size), self.size)

    def maximizer(self, penalty: Penalty | None) -> Maximizer:
        """Set up Fisher scoring, which needs every possible pattern in each stratum."""
        seen = self.likelihood.seen
        occasions = self.patterns.occasions
        per_stratum = 2**occasions - 1
        if len(seen) * self.patterns.classes * per_stratum > MOST_SCORING_CELLS:
            raise DataError(
                f'algorithm="scoring" sums over all 2^{occasions} records in each class and '
                f'stratum, and its limit is {MOST_SCORING_CELLS:,} cells. Use algorithm="newton".'
            )
        stratum = np.repeat(np.arange(len(seen)), per_stratum)
        captures = np.tile(all_patterns(occasions)[1:], (len(seen), 1))
        stratum, captures = self.patterns.feasible(stratum, captures)
        mixture = self._mixture_of(*with_empty(stratum, captures))
        possible = replace(self.likelihood, mixture=mixture, weights=seen[stratum] / per_stratum)
        return FisherScoring(self.likelihood, possible, self.coordinates.share_axes(), penalty)

    def describe(self, estimate: Estimate) -> Description:
        patterns = self.patterns
        details = list(self.details)
        assumed = self.assumptions()
        size = f"{patterns.occasions} {patterns.unit}"
        legend = [patterns.legend]
        tables = []
        if self.constraints:
            details.append(f"Constraints: {'; '.join(self.constraints)}")
        if patterns.classes > 1:
            size += f", {patterns.classes} classes"
            legend.append(CLASS_WEIGHTS)
            tables.append(("Classes:", self.class_sizes(estimate)))
            assumed.append(f"There are {patterns.classes} hidden classes, and all can be caught.")
        if self.heterogeneity:
            size += f", {self.heterogeneity} heterogeneity"
            if self.heterogeneity == "normal":
                legend.append(SIGMA)
                assumed.append(NORMAL_ASSUMPTION)
            else:
                assumed.append(_NAMED_HETEROGENEITY.format(self.heterogeneity))
        if self.heterogeneity == "chao":
            details.append("N is a lower bound, and so is each limit of its interval.")
        if self.share_names:
            legend.append("Each stratum[...] is on the log of a stratum's share of N.")
        how = "only as the formula says" if patterns.is_dependent else "not at all"
        assumed.append(f"Being caught on one of the {patterns.unit} affects the others {how}.")
        return Description(self.title(size), details, legend, tables, assumed)

    def checks(self, estimate: Estimate) -> Checks:
        theta = estimate.theta
        patterns = self.patterns
        checks = Checks()
        if self.tied_shares:  # The other checks should not inherit a fault of the shares.
            shares = FreeShares(self.row_likelihood, estimate)
            theta = shares.theta
            df = self.tied_shares - self.coordinates.share_axes().shape[1]
            checks["covariates"] = partial(shares.test, self.likelihood, df)
        advice = for_hidden_differences(patterns.classes, patterns.latent_term)
        capture_tests = CaptureTests(self, theta, advice)
        pattern_tests = PatternTests(self, theta)
        checks = self.capture_checks(capture_tests) | checks
        if patterns.has_few_patterns:
            checks["fit"] = partial(
                worse_of, capture_tests.fit, partial(pattern_tests.fit, patterns.richer_formula)
            )
        average = partial(self._average, theta)
        return checks | patterns.checks(self.row_likelihood, theta, average, pattern_tests)

    def boundary_causes(self) -> list[str] | None:
        return None if self.likelihood.is_mixture else self.patterns.empty_cells()

    @property
    def stratum(self) -> Index:
        return self.likelihood.stratum

    def pattern_probabilities(self, theta: Array) -> Array:
        # Drop the empty pattern, mix over the classes, and condition on having been seen.
        within = self._average(theta, self.patterns.probabilities)[..., 1:]
        table = np.einsum("hs,hsr->rs", self.likelihood.mixture.class_weights(theta), within)
        return table / table.sum(axis=0)

    def records(self) -> Captures:
        return self.patterns.observed.captures

    def unmatched_terms(self, larger: Self) -> list[str]:
        # Free shares include every covariate_formula as a special case.
        included = () if larger.share_names else self.share_names
        constraints = {" ".join(text.split()) for text in self.constraints}
        larger_constraints = {" ".join(text.split()) for text in larger.constraints}
        terms = [name for name in super().unmatched_terms(larger) if name not in included]
        return terms + sorted(larger_constraints - constraints)

    def irregularities(self, larger: Self) -> list[str]:
        """The reasons, if any, why χ² does not apply to a likelihood ratio against ``larger``."""
        reasons = []
        tied = self.tied_shares, larger.tied_shares
        classes = self.patterns.classes, larger.patterns.classes
        if classes[0] != classes[1]:
            reasons.append(
                f"χ² does not apply to the number of classes ({classes[0]} against {classes[1]}): "
                "the smaller model lies on a boundary of the larger, where some parameters mean "
                "nothing. Compare AICs, or simulate from the smaller model."
            )
        if larger.effects and not self.effects:
            reasons.append(
                "χ² does not apply, because the smaller model lies on a boundary of the larger. "
                'For a normal effect, fit.ratio_test("sigma") allows for that.'
            )
        if tied[0] != tied[1] and (all(tied) or self.seen < 5 * (max(tied) + 1)):
            reasons.append(
                "χ² does not apply to covariate_formula here. It needs the same strata in both "
                "models, with about five individuals or more in each."
            )
        return reasons

    def prior_centre(self) -> Array:
        return self.coordinates.level(mean_logit(1.0, self.patterns.occasions))

    def draw(self, theta: Array, rows: Index, rng: np.random.Generator) -> pd.DataFrame:
        stratum = self.patterns.observed.stratum_of_row[rows]
        betas, weights = self._coefficients(theta)
        # Draw each individual's class by inverting the distribution function in its stratum.
        bounds = self.likelihood.mixture.class_weights(theta).cumsum(axis=0)[:-1, stratum]
        latent = (rng.random(len(rows)) > bounds).sum(axis=0)
        # A draw among the nodes gives each pattern the probability that the likelihood gives it.
        if len(betas) > 1:
            node = rng.choice(len(betas), len(rows), p=weights)
        else:
            node = np.zeros_like(latent)
        captures = self.patterns.draw(betas, node, stratum, latent, rng)
        return self.patterns.table_of(rows, captures, rng)

    def count_probability(self, theta: Array) -> CountProbability:
        totals = self._average(theta, self.patterns.totals)[..., 1:]
        table = np.einsum("hs,hsk->sk", self.likelihood.mixture.class_weights(theta), totals)
        # The added column of zeros serves every count above the number of occasions.
        table = np.pad(table / table.sum(axis=1, keepdims=True), ((0, 0), (0, 1)))
        stratum = self.likelihood.stratum
        return lambda rows, count: table[stratum[rows], np.minimum(count, table.shape[1]) - 1]

    def log_never_seen(self, theta: Array, table: Table) -> Array:
        empty = np.zeros((len(table), self.patterns.occasions), np.int8)
        strata = self.patterns.strata_of(table)
        values = self._mixture_of(np.arange(len(table)), empty, strata).at(theta).value
        if not np.isfinite(values).all():
            raise DataError(
                f"A term of the model is not finite in {table.name_rows(~np.isfinite(values))}. "
                "Correct those covariates."
            )
        return values

    @property
    def row_likelihood(self) -> PatternLikelihood:
        """The likelihood with free shares of the strata, even if the model has a formula."""
        return PatternLikelihood(self.likelihood.mixture, self.likelihood.weights)

    def contributions(self, estimate: Estimate) -> Array:
        likelihood = self.likelihood
        missed = likelihood.missed(estimate.theta, estimate.N)
        return (1 + missed / likelihood.seen)[likelihood.stratum]

    def class_posterior(self, theta: Array) -> Array:
        return self.likelihood.mixture.at(theta).posterior

    def class_sizes(self, estimate: Estimate) -> pd.DataFrame:
        seen, missed = np.sum(self.likelihood.class_counts(estimate.theta, estimate.N), axis=2)
        columns = {"seen": seen, "size": seen + missed, "share": (seen + missed) / estimate.N}
        return pd.DataFrame(columns, self.patterns.class_index)

    def capture_probabilities(self, estimate: Estimate) -> pd.DataFrame:
        seen, missed = self.likelihood.class_counts(estimate.theta, estimate.N)
        sizes = seen + missed + np.finfo(float).tiny  # A class may be empty.
        average = partial(self._average, estimate.theta)
        return self.patterns.capture_probabilities(average, sizes / sizes.sum(axis=1)[:, None])

    def stratum_sizes(self, estimate: Estimate) -> pd.DataFrame:
        # Show each stratum by the covariates in the first of the user's rows that is in it.
        first = np.unique(self.patterns.observed.stratum_of_row, return_index=True)[1]
        frame = self.rows.covariates().iloc[first].reset_index(drop=True)
        seen = self.likelihood.seen
        order = frame.sort_values(list(frame)).index if self.rows.columns else frame.index
        sizes = seen + self.likelihood.missed(estimate.theta, estimate.N)
        for name, values in (("seen", seen.astype(int)), ("size", sizes)):
            frame.insert(frame.shape[1], name, values, allow_duplicates=True)
        return frame.loc[order].reset_index(drop=True)
