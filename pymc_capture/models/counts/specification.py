"""A count model whose table has been read: how it is fitted, described and simulated.

θ is the vector of whitened parameters, and w is the share that one-inflation leaves alone.
"""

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
from pymc_capture.models.counts.formulas import CountFormulas, CountParameterization
from pymc_capture.models.counts.likelihood import CountLikelihood
from pymc_capture.models.existence import check_recaptures
from pymc_capture.models.mixtures.unbounded import fits_at_infinity, unbounded_warning
from pymc_capture.models.rows import (
    CLASS_WEIGHTS,
    NO_RESPONSE,
    NORMAL_ASSUMPTION,
    SIGMA,
    RowSpecification,
)
from pymc_capture.remedies import Hint, for_hidden_differences
from pymc_capture.results.checks.captures import CaptureTests
from pymc_capture.tables.individuals import Individuals
from pymc_capture.tables.screening.doubles import id_like_columns
from pymc_capture.tables.table import Table


@dataclass(kw_only=True, eq=False)
class CountSpecification(RowSpecification, Classes):
    """A regression of the counts, with any inflation, heterogeneity, classes or step one."""

    algorithms = ("newton", "em")

    likelihood: CountLikelihood
    formulas: CountFormulas
    parameterization: CountParameterization  # how θ gives the predictors of the merged rows
    response: str  # the column of counts, or their expression
    weights_column: str | None  # the column of frequencies, which a simulated table does not have
    step_one: Completeness | None  # set under the two-step method for missing covariates

    def check_existence(self) -> None:
        law = self.likelihood.law
        design = self.likelihood.predictors.designs[0]
        if self.step_one and self.captures.max() == 1 < self.step_one.all_counts.max():
            raise EstimationError(
                "There are too few complete rows: none of them was seen more than once. Leave the "
                "covariate with gaps out of the model."
            )
        if law.classes > 1:
            # The check needs a whitened design. This one, of class 1, is not whitened, and it is 0
            # in the terms that belong to other classes.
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
        estimate = super().estimate(options)
        law = self.likelihood.law
        # A huge class that is hardly ever caught may fit as well as the estimate does.
        may_hide_class = law.classes > 1 and options.N is None and not self.step_one
        starts = self.parameterization.hidden_class_starts
        if may_hide_class and fits_at_infinity(self.optimizer.likelihood, estimate.theta, starts):
            estimate.is_unbounded = True
            estimate.notes.append(unbounded_warning(None))
        # Extreme heterogeneity can also leave N unbounded, which a penalty would conceal.
        has_shapes = law.family.shapes or law.normal
        if options.penalized and options.N is None and has_shapes and not self._data_bound_size():
            estimate.is_unbounded = True
            estimate.notes.append(
                "Without the penalty the data do not bound N under this model, so the upper limit "
                "comes from the penalty alone. Do not rely on it."
            )
        return estimate

    def _data_bound_size(self) -> bool:
        """Whether the 95% interval of N has a finite upper limit without the penalty."""
        with suppress(EstimationError):
            return math.isfinite(self.estimate(Options()).profile("N").limit(1, CUTOFF_95))
        return False

    def penalty(self) -> Penalty:
        step = self.step_one
        # Chao's bound needs no covariates, so it uses the incomplete rows too.
        return Penalty.of(step.all_counts, step.all_weights) if step else super().penalty()

    def maximizer(self, penalty: Penalty | None) -> Maximizer:
        if self.step_one:
            raise DataError('The EM algorithm is for complete data. Use algorithm="newton".')
        if self.likelihood.law.inflation == "hurdle":
            raise DataError('The EM algorithm does not fit the hurdle. Use algorithm="newton".')
        return ExpectationMaximization(self.likelihood, penalty)

    def describe(self, estimate: Estimate) -> Description:
        law = self.likelihood.law
        step = self.step_one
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
            assumed.append(NORMAL_ASSUMPTION)
        if law.classes > 1:
            legend.append(CLASS_WEIGHTS)
            tables.append(("Classes:", self.class_sizes(estimate)))
            assumed.append(f"There are {law.classes} hidden classes, and all can be caught.")
        if self.formulas.w_design:
            legend.append("Each w[...] is on the logit of w.")
        if step:
            complete = step.weights.sum()
            steps = f"Two steps: {complete:,.0f} of the {step.seen:,} seen have complete rows."
            if estimate.scaled:
                source = ", from a bootstrap" if estimate.scaling == "bootstrap" else ""
                scale = estimate.ratio_scale("N")
                steps += f" The ratio statistic of N has the scale {scale:.3f}{source}."
            details.append(steps)
            if len(coefficients := step.summary().rename(columns={"se": "std. error"})):
                tables.append((f"Step one, {step.chance.title}", coefficients))
            else:
                details.append(f"Step one is {step.chance.title}.")
            assumed.append(step.chance.assumption)
        return Description(self.title(str(law)), details, legend, tables, assumed)

    def checks(self, estimate: Estimate) -> Checks:
        law = self.likelihood.law
        advice = [*for_hidden_differences(law.classes), Hint("pc.chao for a lower bound", "")]
        tests = CaptureTests(self, estimate.theta, advice)
        too_many_once = partial(one_inflation, tests, law.inflation)
        return self.capture_checks(tests) | {"one-inflation": too_many_once}

    def has_same_data(self, other: Self) -> bool:
        step, other_step = self.step_one, other.step_one
        if (step is None) != (other_step is None):
            raise DataError(
                "A two-step likelihood, of the complete rows, cannot be compared with one of all "
                "rows. Compare models that need the same covariates with gaps."
            )
        if step and other_step and not _have_same_chances(step, other_step):
            raise DataError(
                "Two-step likelihoods compare only with the same missing formula, fitted in the "
                "same way, or with the same known chance."
            )
        return super().has_same_data(other)

    def unmatched_terms(self, larger: Self) -> list[str]:
        # Any model of w includes a constant one.
        return [name for name in super().unmatched_terms(larger) if name != "w"]

    def irregularities(self, larger: Self) -> list[str]:
        reduced = self.likelihood.law
        full = larger.likelihood.law
        nested_families = (full.family, *full.family.special_cases, *full.family.limits)
        # At w = 1, "ztoi" and "oizt" become the plain family. The hurdle does not.
        nested_inflations = ("hurdle",) if full.inflation == "hurdle" else (None, full.inflation)
        is_nested = (
            reduced.family in nested_families
            and reduced.occasions == full.occasions
            and reduced.inflation in nested_inflations
            and (full.normal or not reduced.normal)
        )
        if not is_nested:
            raise DataError(
                f"A model of {reduced} is not a special case of one of {full}. Give the reduced "
                "fit first. Compare models that are not nested by their AIC."
            )
        same_but_for_family = replace(reduced, family_name=full.family_name) == full
        if same_but_for_family and reduced.family not in full.family.limits:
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
        likelihood = self.likelihood
        table = self.rows.table
        counts = likelihood.law.draw(likelihood.predictors.at(theta)[:, self.rows.kind[rows]], rng)
        rows, counts = rows[counts > 0], counts[counts > 0]
        frame = table.frame.iloc[rows].reset_index(drop=True)
        frame[table.find(self.response) or self.response] = counts.astype(int)
        used = [*table.outcomes, *self.everyone.columns, *self.rows.columns]
        for id in id_like_columns(table, used):
            if frame[id].duplicated().any():  # A row that is drawn twice makes two individuals.
                frame[id] = np.arange(1, len(frame) + 1)
        if self.step_one:  # Leave gaps in the covariates, as often as step one predicts.
            incomplete = rng.random(len(rows)) > likelihood.complete(self.rows.kind[rows], counts)
            for name in map(table.find, self.step_one.gapped):
                frame[name] = frame[name].mask(incomplete)
        return frame.drop(columns=self.weights_column) if self.weights_column else frame

    def log_never_seen(self, theta: Array, table: Table) -> Array:
        # A new table's design is not whitened, so it takes the user's parameters rather than θ.
        linked = np.array([parameter.linked(theta).value for parameter in self.parameters])
        offset = evaluate(self.offset, table, "offset", self.rows.table) if self.offset else 0.0
        values = self.formulas.for_table(table, offset).at(linked)
        return self.likelihood.law.log_pmf(values, np.zeros(len(table))).value

    def count_probability(self, theta: Array) -> CountProbability:
        return self.likelihood.count_probability(theta)

    def draw_counts(self, theta: Array, kinds: Index, rng: np.random.Generator) -> Array:
        return self.likelihood.draw_recorded(self.likelihood.predictors.at(theta), kinds, rng)

    def prior_centre(self) -> Array:
        centre = self.parameterization.centre
        return self.likelihood.level(1.0) if centre is None else centre

    def _class_log_probabilities(self, theta: Array, counts: Array | None) -> tuple[Array, Array]:
        """The log of each class's weight, and the log-probability of these counts in each class.

        Both are (classes, merged rows). With None for the counts, the second is the log-probability
        of leaving no record.
        """
        law = self.likelihood.law
        one_class = replace(self.likelihood, law=replace(law, classes=1))
        by_class, logits = law.each_class(self.likelihood.predictors.at(theta))
        if counts is None:
            log_probabilities = [one_class.never_seen(values).value for values in by_class]
        else:
            log_probabilities = [one_class.law.log_pmf(values, counts).value for values in by_class]
        return scipy.special.log_softmax(logits, axis=0), np.array(log_probabilities)

    def class_posterior(self, theta: Array) -> Array:
        log_joint = np.add(*self._class_log_probabilities(theta, self.captures))
        return scipy.special.softmax(log_joint, axis=0)

    def _class_members(self, estimate: Estimate) -> tuple[Array, Array]:
        """Each class's estimated size and number never caught, both as (classes, merged rows)."""
        theta = estimate.theta
        weights = self.likelihood.weights
        # These are joint with the class. They differ only under the two-step method, where the
        # unrecorded include those who were caught but have an incomplete row.
        log_unrecorded = np.add(*self._class_log_probabilities(theta, None))
        log_uncaught = np.add(*self._class_log_probabilities(theta, 0 * self.captures))
        unrecorded = weights * (self.contributions(estimate) - 1)
        log_total = scipy.special.logsumexp(log_unrecorded, axis=0)
        class_share, uncaught_share = np.exp([log_unrecorded, log_uncaught] - log_total)
        sizes = weights * self.class_posterior(theta) + unrecorded * class_share
        return sizes, unrecorded * uncaught_share

    def class_sizes(self, estimate: Estimate) -> pd.DataFrame:
        size, unseen = np.sum(self._class_members(estimate), axis=2)
        columns = {"seen": size - unseen, "size": size, "share": size / estimate.N}
        return pd.DataFrame(columns, pd.RangeIndex(1, len(size) + 1, name="class"))

    def capture_probabilities(self, estimate: Estimate) -> pd.DataFrame:
        sizes = self._class_members(estimate)[0] + np.finfo(float).tiny  # A class may be empty.

        def mean_probability(count: int) -> Array:
            """The probability of this count in each class, averaged over the class's members."""
            _, log_h = self._class_log_probabilities(estimate.theta, 0 * self.captures + count)
            return np.average(np.exp(log_h), axis=1, weights=sizes)

        zero, once = mean_probability(0), mean_probability(1)
        columns = {"at least once": 1 - zero, "more than once": 1 - zero - once}
        return pd.DataFrame(columns, pd.RangeIndex(1, len(sizes) + 1, name="class"))

    def stratum_sizes(self, estimate: Estimate) -> pd.DataFrame:
        rows = self.rows
        frame = rows.covariates().reset_index(drop=True)
        sizes = rows.weights * self.contributions(estimate)[rows.kind]
        totals = pd.DataFrame({"seen": rows.weights.astype(int), "size": sizes})
        if not rows.columns:
            return totals.groupby(np.zeros(len(totals), int)).sum()
        grouped = totals.groupby([frame[name] for name in frame], observed=True)
        return grouped.sum().reset_index(allow_duplicates=True)


def _have_same_chances(step: Completeness, other: Completeness) -> bool:
    """Whether two first steps are the same, whatever the order of their rows and terms."""
    if len(step.summary()) or len(other.summary()):
        return set(step.summary().index) == set(other.summary().index)
    totals = []
    for each in (step, other):
        chances = each.chance.tabulate(int(each.all_counts.max()))
        by_row = chances.complete[chances.count_index(each.counts), np.arange(len(each.counts))]
        totals.append(each.weights @ np.log(by_row))
    return math.isclose(*totals, rel_tol=1e-9)
