"""A count model whose table has been read: how it is fitted, described and simulated."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
import scipy

from custom_ops.kernels import Array, Index
from custom_ops.kernels.wrappers.inflation import INFLATIONS
from pymc_capture.contract import Checks, Classes, CountProbability, Description
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.formulas.design import evaluate
from pymc_capture.inference.estimate import Estimate, Options
from pymc_capture.inference.fitting import Maximizer
from pymc_capture.inference.penalty import Penalty
from pymc_capture.inference.profile import CUTOFF_95
from pymc_capture.models.counts.checks import one_inflation
from pymc_capture.models.counts.completeness import Completeness
from pymc_capture.models.counts.em import ExpectationMaximization
from pymc_capture.models.counts.formulas import CountFormulas, Layout
from pymc_capture.models.counts.likelihood import CountLikelihood
from pymc_capture.models.existence import check_recaptures
from pymc_capture.models.mixtures.unbounded import fits_at_infinity, hidden_by
from pymc_capture.models.rows import CLASS_WEIGHTS, NO_RESPONSE, NORMAL, SIGMA, RowSpecification
from pymc_capture.results.checks.captures import CaptureTests
from pymc_capture.tables.individuals import Individuals
from pymc_capture.tables.table import Table


@dataclass(kw_only=True, eq=False)
class CountSpecification(RowSpecification, Classes):
    """``layout`` says how θ gives the predictors of the merged rows."""

    algorithms = ("newton", "em")

    likelihood: CountLikelihood
    formulas: CountFormulas
    layout: Layout
    response: str
    weights_column: str | None
    step_one: Completeness | None

    def check_existence(self) -> None:
        law, design = self.likelihood.law, self.likelihood.predictors.designs[0]
        if self.step_one and self.captures.max() == 1 < self.step_one.all_counts.max():
            raise EstimationError(
                "There are too few complete rows: none of them was seen more than once. Leave the "
                "covariate with gaps out of the model."
            )
        if law.classes > 1:  # The test needs orthogonal columns, of which class 1 may lack some.
            design = scipy.linalg.orth(design.T).T * math.sqrt(design.shape[1])
        check_recaptures(design, self.captures, law.occasions or math.inf, self.rows)
        if law.inflation and law.occasions == 2:
            raise EstimationError(
                "With two occasions, one-inflation cannot be told from a lower capture "
                "probability, so N is not identified. Use inflation=None."
            )
        if law.is_mixture and 0 < law.occasions <= law.predictors:
            raise EstimationError(
                f"N is not identified: {law.occasions:.0f} occasions leave {law.occasions - 1:.0f} "
                f"free frequencies, and a model of {law} has {law.predictors} parameters for them. "
                "Leave out the heterogeneity, or use fewer classes."
            )

    def estimate(self, options: Options) -> Estimate:
        estimate, law = super().estimate(options), self.likelihood.law
        has_shapes = law.family.shapes or law.normal
        free = law.classes > 1 and options.N is None and not self.step_one
        if free and fits_at_infinity(self.optimizer.likelihood, estimate.theta, self.layout.hidden):
            estimate.is_unbounded = True
            estimate.notes.append(hidden_by(None))
        if options.penalized and options.N is None and has_shapes and not self._bounds_size():
            estimate.is_unbounded = True
            estimate.notes.append(
                "Without the penalty the data do not bound N under this model, so the upper limit "
                "comes from the penalty alone. Do not rely on it."
            )
        return estimate

    def _bounds_size(self) -> bool:
        with suppress(EstimationError):
            return math.isfinite(self.estimate(Options()).profile("N").limit(1, CUTOFF_95))
        return False

    def penalty(self) -> Penalty:
        step = self.step_one
        return Penalty.of(step.all_counts, step.all_weights) if step else super().penalty()

    def maximizer(self, penalty: Penalty | None) -> Maximizer:
        if self.step_one:
            raise DataError('The EM algorithm is for complete data. Use algorithm="newton".')
        if self.likelihood.law.inflation == "hurdle":
            raise DataError('The EM algorithm does not fit the hurdle. Use algorithm="newton".')
        return ExpectationMaximization(self.likelihood, penalty)

    def describe(self, estimate: Estimate) -> Description:
        law, step = self.likelihood.law, self.step_one
        details, tables = [], []
        legend = [f"Coefficients are on the {law.family.scale}."]
        assumed = self.assumptions()
        assumed.append(f"An individual's number of captures has a {law.family.title} distribution.")
        if law.inflation:
            whom = INFLATIONS[law.inflation]
            legend.append(f"A share 1 - w {whom} is caught once and never again.")
            assumed.append("Some are caught once and never again. Capture changes no one else.")
        else:
            assumed.append(NO_RESPONSE)
        if law.normal:
            legend.append(SIGMA)
            assumed.append(NORMAL)
        if law.classes > 1:
            legend.append(CLASS_WEIGHTS)
            tables.append(("Classes:", self.class_sizes(estimate)))
            assumed.append(f"There are {law.classes} hidden classes, and all can be caught.")
        if self.formulas.of_w:
            legend.append("Each w[...] is on the logit of w.")
        if step:
            details.append(
                f"Two steps: {step.weights.sum():,.0f} of the {step.seen:,} seen have complete "
                f"rows. The ratio statistic of N has the scale {estimate.ratio_scale('N'):.3f}."
            )
            heading = f"Step one, the logit of a row being complete: {step.formula}"
            tables.append((heading, step.summary().rename(columns={"se": "std. error"})))
            assumed.append(
                f"Whether a row is complete depends on {step.formula.strip('~ ')} alone, and not "
                "on the values that are missing."
            )
        return Description(self.title(str(law)), details, legend, tables, assumed)

    def checks(self, estimate: Estimate) -> Checks:
        remedy = 'heterogeneity="normal", more covariates, classes=2, or pc.chao for a lower bound'
        if self.likelihood.law.is_mixture:
            remedy = 'more covariates, another family, classes, or inflation="oizt"'
        tests = CaptureTests(self, estimate.theta, remedy)
        return self.capture_checks(tests) | {"one-inflation": partial(one_inflation, tests)}

    def has_same_data(self, other: Self) -> bool:
        ours, theirs = self.step_one, other.step_one
        if (ours is None) != (theirs is None):
            raise DataError(
                "A two-step likelihood, of the complete rows, cannot be compared with one of all "
                "rows. Compare models that need the same covariates with gaps."
            )
        if ours and theirs and set(ours.summary().index) != set(theirs.summary().index):
            raise DataError("Two-step likelihoods compare only with the same missing formula.")
        return super().has_same_data(other)

    def unmatched_terms(self, larger: Self) -> list[str]:
        # Any model of w includes a constant one.
        return [name for name in super().unmatched_terms(larger) if name != "w"]

    def irregularities(self, larger: Self) -> list[str]:
        ours, theirs = self.likelihood.law, larger.likelihood.law
        within = (theirs.family, *theirs.family.special_cases, *theirs.family.limits)
        inflations = (
            [theirs.inflation] if theirs.inflation == "hurdle" else [None, theirs.inflation]
        )
        same_wrapper = ours.inflation in inflations and ours.normal <= theirs.normal
        if not (ours.family in within and ours.occasions == theirs.occasions and same_wrapper):
            raise DataError(
                f"A model of {ours} is not a special case of one of {theirs}. Give the reduced fit "
                "first. Compare models that are not nested by their AIC."
            )
        same = replace(ours, family_name=theirs.family_name) == theirs
        if same and ours.family not in theirs.family.limits:
            return []
        return [
            "χ² does not apply, because the smaller model lies on a boundary of the larger (w = 1, "
            "sigma = 0, an empty class or an infinite shape). For a single parameter, "
            "fit.ratio_test allows for that."
        ]

    @property
    def everyone(self) -> Individuals:
        return self.step_one.rows if self.step_one else self.rows

    def draw(self, theta: Array, rows: Index, rng: np.random.Generator) -> pd.DataFrame:
        likelihood, table = self.likelihood, self.rows.table
        counts = likelihood.law.draw(likelihood.predictors.at(theta)[:, self.rows.kind[rows]], rng)
        rows, counts = rows[counts > 0], counts[counts > 0]
        frame = table.frame.iloc[rows].reset_index(drop=True)
        frame[table.find(self.response) or self.response] = counts.astype(int)
        if self.step_one:
            lost = rng.random(len(rows)) > likelihood.complete(self.rows.kind[rows], counts)
            for name in map(table.find, self.step_one.gapped):
                frame[name] = frame[name].mask(lost)
        return frame.drop(columns=self.weights_column) if self.weights_column else frame

    def log_never_seen(self, theta: Array, table: Table) -> Array:
        law, user = self.likelihood.law, np.array([q.linked(theta).value for q in self.parameters])
        offset = evaluate(self.offset, table, "offset", self.rows.table) if self.offset else 0.0
        values = self.formulas.for_table(table, offset).at(user)
        return law.log_pmf(values, np.zeros(len(table))).value

    def count_probability(self, theta: Array) -> CountProbability:
        return self.likelihood.count_probability(theta)

    def prior_centre(self) -> Array:
        return self.likelihood.level(1.0) if self.layout.centre is None else self.layout.centre

    def _in_each_class(self, theta: Array, counts: Array | None) -> tuple[Array, Array]:
        """log ξ, and each class's log-probability of these counts, or of leaving no record."""
        own = replace(self.likelihood, law=replace(self.likelihood.law, classes=1))
        each, logits = self.likelihood.law.each_class(self.likelihood.predictors.at(theta))
        found = [own.never_seen(v) if counts is None else own.law.log_pmf(v, counts) for v in each]
        return scipy.special.log_softmax(logits, axis=0), np.array([part.value for part in found])

    def class_posterior(self, theta: Array) -> Array:
        return scipy.special.softmax(np.add(*self._in_each_class(theta, self.captures)), axis=0)

    def _members(self, estimate: Estimate) -> tuple[Array, Array]:
        """The size and the number unseen, as (classes, merged rows)."""
        theta, weights = estimate.theta, self.likelihood.weights
        missed = np.add(*self._in_each_class(theta, None))
        zero = np.add(*self._in_each_class(theta, 0 * self.captures))
        unrecorded = weights * (self.inverse_probability(estimate) - 1)
        shares = np.exp([missed, zero] - scipy.special.logsumexp(missed, axis=0))
        return weights * self.class_posterior(theta) + unrecorded * shares[0], unrecorded * shares[
            1
        ]

    def class_sizes(self, estimate: Estimate) -> pd.DataFrame:
        size, unseen = np.sum(self._members(estimate), axis=2)
        columns = {"seen": size - unseen, "size": size, "share": size / estimate.N}
        return pd.DataFrame(columns, pd.RangeIndex(1, len(size) + 1, name="class"))

    def capture_probabilities(self, estimate: Estimate) -> pd.DataFrame:
        sizes = self._members(estimate)[0] + np.finfo(float).tiny  # A class may be empty.
        each = (self._in_each_class(estimate.theta, 0 * self.captures + k)[1] for k in (0, 1))
        zero, once = (np.average(np.exp(own), 1, sizes) for own in each)
        columns = {"at least once": 1 - zero, "more than once": 1 - zero - once}
        return pd.DataFrame(columns, pd.RangeIndex(1, len(sizes) + 1, name="class"))

    def stratum_sizes(self, estimate: Estimate) -> pd.DataFrame:
        frame, rows = self.rows.covariates().reset_index(drop=True), self.rows
        sizes = rows.weights * self.inverse_probability(estimate)[rows.kind]
        totals = pd.DataFrame({"seen": rows.weights.astype(int), "size": sizes})
        if not rows.columns:
            return totals.groupby(np.zeros(len(totals), int)).sum()
        grouped = totals.groupby([frame[name] for name in frame], observed=True)
        return grouped.sum().reset_index(allow_duplicates=True)
