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
from pymc_capture.models.mixtures.coordinates import Coordinates, mean_logit
from pymc_capture.models.patterns import identification
from pymc_capture.models.patterns.capture_patterns import CapturePatterns, with_empty
from pymc_capture.models.patterns.checks import FreeShares, PatternTests
from pymc_capture.models.patterns.effects import Effects
from pymc_capture.models.patterns.likelihood import PatternLikelihood
from pymc_capture.models.patterns.mixture import PatternMixture
from pymc_capture.models.patterns.reading import Captures
from pymc_capture.models.patterns.scoring import FisherScoring
from pymc_capture.models.rows import CLASS_WEIGHTS, NORMAL, SIGMA, RowSpecification
from pymc_capture.results.checks.captures import CaptureTests
from pymc_capture.results.checks.verdicts import worse_of
from pymc_capture.tables.table import Table

MOST_SCORING_CELLS = 1_000_000
_NAMED = "Hidden differences between individuals follow the {} term. Another can give another N."


@dataclass(kw_only=True, eq=False)
class PatternSpecification(RowSpecification, Classes, Patterns):
    """``logit`` is a first guess at the logit of capture."""

    algorithms = ("newton", "scoring")

    likelihood: PatternLikelihood
    scheme: CapturePatterns
    coordinates: Coordinates
    logit: float
    details: Sequence[str]
    constraints: Sequence[str]
    share_names: Sequence[str]
    effects: Effects | None
    heterogeneity: str | None

    def paths(
        self, stratum: Index, captures: Captures, strata: pd.DataFrame | None = None
    ) -> PatternMixture:
        """Other records, in the data's strata or in new ones."""
        records, affine = self.scheme.records, self.coordinates.affine
        strata = records.strata if strata is None else strata
        law, design = self.scheme.of_paths(strata, stratum, captures)
        of_classes = membership(class_matrix(records.class_design, strata), self.scheme.classes)
        shifted = self.effects.on(design) if self.effects else None
        capture = affine(0, design.compress(self._is_linear, axis=2))
        return PatternMixture(law, capture, affine(1, of_classes), stratum, shifted)

    @property
    def _is_linear(self) -> Mask:
        return ~np.isin(self.scheme.names, self.scheme.positive)

    def _coefficients(self, theta: Array) -> tuple[Array, Array]:
        """β at each node of any normal effect, and the nodes' weights."""
        beta = np.zeros(len(self._is_linear))
        beta[self._is_linear] = self.coordinates.capture(theta)
        return self.effects.coefficients(theta, beta) if self.effects else (beta[None], np.ones(1))

    def _average(self, theta: Array, function: Callable[[Array], Array]) -> Array:
        nodes = zip(*self._coefficients(theta), strict=True)
        return reduce(np.add, (weight * function(beta) for beta, weight in nodes))

    def estimate(self, options: Options) -> Estimate:
        scheme, mixed = self.scheme, self.scheme.classes > 1
        try:
            estimate = super().estimate(options)
            if mixed and estimate.found.is_rugged:
                starts = self.coordinates.widened(self.likelihood.starts())
                wider = replace(self, likelihood=replace(self.likelihood, beginnings=starts))
                estimate = RowSpecification.estimate(wider, options)
            if options.N is None:
                hidden = self.coordinates.hidden(self.logit) if mixed else []
                fitted = self.optimizer.likelihood
                estimate.notes += identification.far_end(fitted, scheme, estimate, hidden)
        except EstimationError as error:
            raise EstimationError(" ".join([str(error), *identification.causes(scheme)])) from None
        if estimate.undetermined and (causes := scheme.empty_cells()):
            estimate.notes.append(" ".join(causes))
        if estimate.undetermined and mixed and options.N is None and scheme.boundary_note:
            estimate.notes.append(scheme.boundary_note)
        return estimate

    def check_existence(self) -> None:
        scheme, rng = self.scheme, np.random.default_rng(0)
        captures = scheme.possible_records(rng, 200 + 20 * self.size)
        # The data's own rows come too, so that every coefficient has a row to act on.
        chosen = rng.integers(len(scheme.records.strata), size=len(captures))
        chosen, captures = scheme.feasible(chosen, captures)
        stratum = np.r_[self.likelihood.stratum, chosen]
        paths = self.paths(*with_empty(stratum, np.vstack([self.records(), captures])))
        gap = math.sqrt(scheme.classes - 1)
        theta = self.coordinates.level(mean_logit(1.0, scheme.occasions) + gap / 2, gap)
        theta = theta + rng.normal(0, 0.5 / math.sqrt(self.size), self.size)
        probe = PatternLikelihood(paths, np.ones(len(stratum)))
        identification.check(probe, scheme, theta, self.heterogeneity)

    def maximizer(self, penalty: Penalty | None) -> Maximizer:
        seen, occasions = self.likelihood.seen, self.scheme.occasions
        records = 2**occasions - 1
        if len(seen) * self.scheme.classes * records > MOST_SCORING_CELLS:
            raise DataError(
                f'algorithm="scoring" sums over all 2^{occasions} records in each class and '
                f'stratum, and its limit is {MOST_SCORING_CELLS:,} cells. Use algorithm="newton".'
            )
        stratum = np.repeat(np.arange(len(seen)), records)
        captures = np.tile(all_patterns(occasions)[1:], (len(seen), 1))
        stratum, captures = self.scheme.feasible(stratum, captures)
        paths = self.paths(*with_empty(stratum, captures))
        possible = replace(self.likelihood, paths=paths, weights=seen[stratum] / records)
        return FisherScoring(self.likelihood, possible, self.coordinates.shares_axes(), penalty)

    def describe(self, estimate: Estimate) -> Description:
        scheme, details, assumed = self.scheme, list(self.details), self.assumptions()
        size, legend, tables = f"{scheme.occasions} {scheme.unit}", [scheme.legend], []
        if self.constraints:
            details.append(f"Constraints: {'; '.join(self.constraints)}")
        if scheme.classes > 1:
            size += f", {scheme.classes} classes"
            legend.append(CLASS_WEIGHTS)
            tables.append(("Classes:", self.class_sizes(estimate)))
            assumed.append(f"There are {scheme.classes} hidden classes, and all can be caught.")
        if self.heterogeneity:
            size += f", {self.heterogeneity} heterogeneity"
            normal = self.heterogeneity == "normal"
            legend += [SIGMA] * normal
            assumed.append(NORMAL if normal else _NAMED.format(self.heterogeneity))
        if self.heterogeneity == "chao":
            details.append("N is a lower bound, and so is each limit of its interval.")
        if self.share_names:
            legend.append("Each stratum[...] is on the log of a stratum's share of N.")
        how = "only as the formula says" if scheme.is_dependent else "not at all"
        assumed.append(f"Being caught on one of the {scheme.unit} affects the others {how}.")
        return Description(self.title(size), details, legend, tables, assumed)

    def checks(self, estimate: Estimate) -> Checks:
        theta, scheme, checks = estimate.theta, self.scheme, Checks()
        if self.tied_shares:  # The other checks should not inherit a fault of the shares.
            shares = FreeShares(self.row_likelihood, estimate)
            theta, df = shares.theta, self.tied_shares - self.coordinates.shares_axes().shape[1]
            checks["covariates"] = partial(shares.test, self.likelihood, df)
        remedy = 'heterogeneity="normal", classes=2 with latent in the formula, or more covariates'
        if self.heterogeneity:
            remedy = "another kind of heterogeneity, classes, or more covariates"
        captures, patterns = CaptureTests(self, theta, remedy), PatternTests(self, theta)
        checks = self.capture_checks(captures) | checks
        if scheme.has_few_patterns:
            checks["fit"] = partial(worse_of, captures.fit, partial(patterns.fit, scheme.richer))
        average = partial(self._average, theta)
        return checks | scheme.checks(self.row_likelihood, theta, average, patterns)

    @property
    def stratum(self) -> Index:
        return self.likelihood.stratum

    def pattern_probabilities(self, theta: Array) -> Array:
        within = self._average(theta, self.scheme.probabilities)[..., 1:]
        table = np.einsum("hs,hsr->rs", self.likelihood.paths.class_weights(theta), within)
        return table / table.sum(axis=0)

    def records(self) -> Captures:
        return self.scheme.records.captures

    def unmatched_terms(self, larger: Self) -> list[str]:
        included = () if larger.share_names else self.share_names  # Free shares hold any formula.
        ours, theirs = ({" ".join(c.split()) for c in own.constraints} for own in (self, larger))
        terms = [name for name in super().unmatched_terms(larger) if name not in included]
        return terms + sorted(theirs - ours)

    def irregularities(self, larger: Self) -> list[str]:
        doubts, tied = [], (self.tied_shares, larger.tied_shares)
        if (ours := self.scheme.classes) != (theirs := larger.scheme.classes):
            doubts.append(
                f"χ² does not apply to the number of classes ({ours} against {theirs}): the "
                "smaller model lies on a boundary of the larger, where some parameters mean "
                "nothing. Compare AICs, or simulate from the smaller model."
            )
        if larger.effects and not self.effects:
            doubts.append(
                "χ² does not apply, because the smaller model lies on a boundary of the larger. "
                'For a normal effect, fit.ratio_test("sigma") allows for that.'
            )
        if tied[0] != tied[1] and (all(tied) or self.seen < 5 * (max(tied) + 1)):
            doubts.append(
                "χ² does not apply to covariate_formula here. It needs the same strata in both "
                "models, with about five individuals or more in each."
            )
        return doubts

    def prior_centre(self) -> Array:
        return self.coordinates.level(mean_logit(1.0, self.scheme.occasions))

    def draw(self, theta: Array, rows: Index, rng: np.random.Generator) -> pd.DataFrame:
        stratum = self.scheme.records.stratum_of_row[rows]
        betas, weights = self._coefficients(theta)
        bounds = self.likelihood.paths.class_weights(theta).cumsum(axis=0)[:-1, stratum]
        latent = (rng.random(len(rows)) > bounds).sum(axis=0)
        # A draw among the nodes gives each record the probability that the likelihood gives it.
        node = rng.choice(len(betas), len(rows), p=weights) if len(betas) > 1 else 0 * latent
        captures = self.scheme.draw(betas, node, stratum, latent, rng)
        return self.scheme.table_of(rows, captures, rng)

    def count_probability(self, theta: Array) -> CountProbability:
        totals = self._average(theta, self.scheme.totals)[..., 1:]
        table = np.einsum("hs,hsk->sk", self.likelihood.paths.class_weights(theta), totals)
        table = np.pad(table / table.sum(axis=1, keepdims=True), ((0, 0), (0, 1)))
        stratum = self.likelihood.stratum
        return lambda rows, count: table[stratum[rows], np.minimum(count, table.shape[1]) - 1]

    def log_never_seen(self, theta: Array, table: Table) -> Array:
        empty = np.zeros((len(table), self.scheme.occasions), np.int8)
        strata = self.scheme.strata_of(table)
        values = self.paths(np.arange(len(table)), empty, strata).at(theta).value
        if not np.isfinite(values).all():
            raise DataError(
                f"A term of the model is not finite in {table.name_rows(~np.isfinite(values))}. "
                "Correct those covariates."
            )
        return values

    @property
    def row_likelihood(self) -> PatternLikelihood:
        return PatternLikelihood(self.likelihood.paths, self.likelihood.weights)

    def inverse_probability(self, estimate: Estimate) -> Array:
        own = self.likelihood
        return (1 + own.missed(estimate.theta, estimate.N) / own.seen)[own.stratum]

    def class_posterior(self, theta: Array) -> Array:
        return self.likelihood.paths.at(theta).posterior

    def class_sizes(self, estimate: Estimate) -> pd.DataFrame:
        seen, missed = np.sum(self.likelihood.class_counts(estimate.theta, estimate.N), axis=2)
        columns = {"seen": seen, "size": seen + missed, "share": (seen + missed) / estimate.N}
        return pd.DataFrame(columns, self.scheme.class_index)

    def capture_probabilities(self, estimate: Estimate) -> pd.DataFrame:
        seen, missed = self.likelihood.class_counts(estimate.theta, estimate.N)
        sizes = seen + missed + np.finfo(float).tiny  # A class may be empty.
        average = partial(self._average, estimate.theta)
        return self.scheme.capture_probabilities(average, sizes / sizes.sum(axis=1)[:, None])

    def stratum_sizes(self, estimate: Estimate) -> pd.DataFrame:
        first = np.unique(self.scheme.records.stratum_of_row, return_index=True)[1]
        frame = self.rows.covariates().iloc[first].reset_index(drop=True)
        seen = self.likelihood.seen
        order = frame.sort_values(list(frame)).index if self.rows.columns else frame.index
        sizes = seen + self.likelihood.missed(estimate.theta, estimate.N)
        for name, values in (("seen", seen.astype(int)), ("size", sizes)):
            frame.insert(frame.shape[1], name, values, allow_duplicates=True)
        return frame.loc[order].reset_index(drop=True)
