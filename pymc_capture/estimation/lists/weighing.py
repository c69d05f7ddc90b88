"""Estimate N from three lists or more, by averaging log-linear models or by choosing one."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from custom_ops.kernels import Array, Mask
from pymc_capture.errors import DataError, EstimationError, quietly
from pymc_capture.estimation.data.capture_table import CaptureTable
from pymc_capture.estimation.explanations import Explanation
from pymc_capture.estimation.lists import faces, search
from pymc_capture.estimation.lists.batch import PROBLEMS, Batch, ListFits, Tally, joined
from pymc_capture.estimation.lists.poisson_lognormal import (
    poisson_lognormal_limits,
    poisson_lognormal_mixture,
    poisson_lognormal_profile,
)
from pymc_capture.estimation.lists.refitting import leading_fits
from pymc_capture.estimation.lists.rivals import with_and_without
from pymc_capture.estimation.weighed import (
    HOW_WEIGHED,
    PLAINLY_BETTER,
    Candidates,
    WeighedModels,
    WeightedFit,
    arguments_text,
    fit_alone,
    unbounded_rival_warning,
)
from pymc_capture.results.averaging import normalized
from pymc_capture.results.fit import Fit
from pymc_capture.results.intervals import two_sided_quantile

MOST_LISTS = 12
MOST_WORK = 300_000_000  # models × strata × cells: a minute or two
_CUBES = 500  # With blanks, strata³ over this costs about as much as strata × cells.
THRESHOLD = 0.02  # The stepwise method adds a pair of lists whose p-value is below this.
# The cost of a parameter in the profile over models. It is half the cost in the weights, since a
# real three-way term must pay for its three pairs too.
_PROFILE_PENALTY = 0.25
_TITLES = {"bic": "the lowest BIC", "aic": "the lowest AIC"}


@dataclass(frozen=True)
class ListCandidates(Candidates):
    """The log-linear models that were fitted to a table of lists, with their weights."""

    tally: Tally
    fitted: ListFits
    weights: Array

    @property
    def order(self) -> np.ndarray:
        """The models' places, best first: by weight, then by having an estimate, then by fit."""
        return np.lexsort((-self.fitted.loglik, self.fitted.problem > 0, -self.weights))

    def table(self) -> pd.DataFrame:
        batch = self.tally.batch
        ranked = self.fitted.take(self.order)
        seen = batch.table.seen
        z = two_sided_quantile(0.95)
        columns = {
            "formula": batch.formulas(ranked.models),
            "arguments": [
                arguments_text(arguments) for arguments in batch.arguments(ranked.models)
            ],
            "N": seen + np.exp(ranked.log_unseen),
            "lower": poisson_lognormal_limits(seen, ranked.log_unseen, ranked.se, -z),
            "upper": poisson_lognormal_limits(seen, ranked.log_unseen, ranked.se, z),
            "weight": self.weights[self.order],
            "problem": [PROBLEMS[problem] for problem in ranked.problem.tolist()],
        }
        if not (self.tally.with_priors or self.tally.incomplete):
            columns["deviance"] = (2 * (self.tally.saturated - ranked.loglik)).clip(0)
            # Each stratum loses the unseen cell, and one more because its number seen is fixed.
            free_cells = len(self.tally.strata.seen) * (len(batch.darroch) - 2)
            columns["df"] = free_cells - batch.included(ranked.models).sum(axis=1)
        return pd.DataFrame(columns)

    def titles(self, count: int) -> list[str]:
        return [self.tally.batch.title(model) for model in self.fitted.models[self.order[:count]]]

    def best(self) -> Fit:
        batch = self.tally.batch
        formula, arguments = batch.call(self.fitted.models[self.order[0]])
        method = "full" if self.tally.with_priors else "conditional"
        return fit_alone(batch.table, formula, arguments, method)

    def leading_fits(self) -> list[WeightedFit]:
        order = self.order
        return leading_fits(self.tally.batch, self.fitted.models[order], self.weights[order])

    def explanations(self) -> list[Explanation]:
        is_averaged = self.tally.with_priors
        return with_and_without(self.tally.batch, self.fitted, self.weights) if is_averaged else []

    def is_bounded_by_the_data(self) -> bool:
        """Whether the best model's ordinary fit, which has no priors, has an upper limit."""
        try:
            with quietly():
                return math.isfinite(self.best().interval().upper)
        except EstimationError:
            return False


def average(table: CaptureTable, rng: np.random.Generator) -> WeighedModels:
    """Average the log-linear models: all of them, or a random sample if there are too many."""
    tally = _checked_tally(table, order=3, averaged=True)
    hierarchy = tally.batch.hierarchy
    if (models := hierarchy.every_model) is None:
        steps = MOST_WORK // (search.CHAINS * _work_of_a_model(tally.batch))
        fitted, weights = search.sample_models(tally, min(steps, search.MOST_STEPS), rng)
    else:
        fitted = tally.fit(models)
        weights = normalized(fitted.usable(tally.log_weight(fitted)))
    mixture = poisson_lognormal_mixture(table.seen, weights, fitted.log_unseen, fitted.se)
    # The mixture's interval misses too often when the true model's N lies to one side of its
    # rivals'. So it is widened to take in the profile over models (docs/methods/averaging.md).
    merits = fitted.usable(tally.log_weight(fitted, _PROFILE_PENALTY))
    profile = poisson_lognormal_profile(table.seen, merits, fitted.log_unseen, fitted.se)
    basis = (
        f"N is the middle estimate of {np.count_nonzero(fitted.problem == 0):,} models of the "
        f"lists' overlaps{', found by a random search' if models is None else ''}, {HOW_WEIGHED}"
    )
    omissions = _unbounded_rivals(tally.batch, fitted, tally.log_weight(fitted))
    candidates = ListCandidates(tally, fitted, weights)
    return WeighedModels(
        mixture.quantile(0), mixture.spanning(profile), candidates, basis, omissions
    )


def _unbounded_rivals(batch: Batch, fitted: ListFits, merit: Array) -> list[str]:
    """A warning, if a model that cannot bound N fits plainly better than every usable one."""
    # The codes above NONE_UNSEEN are those of an infinite or undetermined N.
    rival_merits = np.where(
        fitted.problem > faces.NONE_UNSEEN, np.nan_to_num(merit, nan=-np.inf), -np.inf
    )
    if rival_merits.max() <= fitted.usable(merit).max() + PLAINLY_BETTER:
        return []
    return [unbounded_rival_warning(*batch.call(fitted.models[rival_merits.argmax()]))]


@dataclass(frozen=True)
class LogLinearSelectionRule:
    """The rule that a bootstrap repeats: choose a log-linear model by AIC, BIC or in steps.

    Called with the number of individuals in each row, it returns the chosen model's N, or infinity
    if no model has an estimate.
    """

    batch: Batch  # of the table with equal rows merged
    method: str  # "aic", "bic" or "stepwise"
    chosen: Mask  # (1, terms): the model chosen for the real data, which the others must beat

    def __call__(self, weights: Array) -> float:
        if self.batch.gaps:  # A resample has other complete rows to match the incomplete ones to.
            resample = self.batch.table.reweighted(weights)
            try:
                tally = Batch.of(resample, self.batch.hierarchy.order).tally(resample.weights)
            except DataError:  # It has none.
                return math.inf
        else:
            tally = self.batch.tally(weights)
        if self.method == "stepwise":
            fitted, place = _stepwise(tally)
        else:
            fitted, merit = _fit_by_criterion(tally, self.method, self.chosen)
            place = int(fitted.usable(merit).argmax())
        unseen = math.exp(fitted.log_unseen[place])
        return math.inf if math.isnan(unseen) else weights.sum() + unseen


def choose(table: CaptureTable, method: str) -> tuple[WeighedModels, LogLinearSelectionRule]:
    """Choose one model. Return it with its interval, and the rule for a bootstrap to repeat."""
    lists = len(table.columns)
    if method == "stepwise":
        order = 2
    elif lists <= 5:
        order = 4  # Every hierarchical model is then a candidate.
    else:
        order = 3
    tally = _checked_tally(table, order, averaged=False)
    if method == "stepwise":
        fitted, place = _stepwise(tally)
        weights = (np.arange(len(fitted.models)) == place).astype(float)
        merit = fitted.loglik
        basis = f"the model that adds pairs of lists one at a time, while p < {THRESHOLD}"
    else:
        fitted, merit = _fit_by_criterion(tally, method)
        weights = normalized(fitted.usable(merit))
        place = int(weights.argmax())
        basis = f"the model with {_TITLES[method]} among {len(weights):,}"
    chosen = fitted.take([place])
    distribution = poisson_lognormal_mixture(table.seen, np.ones(1), chosen.log_unseen, chosen.se)
    N = table.seen + math.exp(chosen.log_unseen[0])
    candidates = ListCandidates(tally, fitted, weights)
    omissions = _unbounded_rivals(tally.batch, fitted, merit)
    weighed = WeighedModels(N, distribution, candidates, f"N is that of {basis}.", omissions)
    return weighed, LogLinearSelectionRule(Batch.of(table.merged(), order), method, chosen.models)


def _work_of_a_model(batch: Batch) -> int:
    """The cost of one fit, in strata × cells. With blanks, the strata are parameters too."""
    strata = len(batch.covariates)
    return max(strata * len(batch.darroch), strata**3 // _CUBES if batch.gaps else 0)


def _checked_tally(table: CaptureTable, order: int, averaged: bool) -> Tally:
    """Set the table out for fitting, with priors and heterogeneity if it is to be averaged.

    Refuse a table that is too large, or for which even the model of independent lists has no
    estimate.
    """
    lists = len(table.columns)
    if lists > MOST_LISTS:
        raise DataError(
            f"There are {lists} lists, and the limit is {MOST_LISTS}, because each model sums over "
            'every pattern of them. Merge small lists, or use method="lcmcr", which has no limit.'
        )
    batch = Batch.of(table, order, heterogeneity=averaged)
    every_model = batch.hierarchy.every_model
    strata = len(batch.covariates)
    model_count = search.CHAINS * search.LEAST_STEPS if every_model is None else len(every_model)
    if model_count * _work_of_a_model(batch) > MOST_WORK:
        most_strata = MOST_WORK // (model_count * 2**lists)
        if batch.gaps:
            most_strata = min(most_strata, int((_CUBES * MOST_WORK / model_count) ** (1 / 3)))
        raise DataError(
            f"The covariates have {strata:,} combinations, and with {lists} lists"
            f"{' and blanks' if batch.gaps else ''} the limit is {most_strata:,}. "
            "Group or round the covariates, or merge small lists."
        )
    tally = batch.tally(table.weights, with_priors=averaged)
    independence = np.zeros((1, batch.hierarchy.size), bool)
    if tally.fit(independence).problem[0]:
        has_everyone = table.captures.all(axis=0)
        if has_everyone.any():
            label = table.labels[int(has_everyone.argmax())]
            raise EstimationError(
                f"Everyone is on the list {label!r}, so every model "
                "puts N at the number seen. If it was compiled from the others, leave it out."
            )
        raise EstimationError(
            "Everyone was seen exactly once: the lists have no overlap, so there is no finite "
            "estimate of N. Check that the records were matched across the lists."
        )
    return tally


def _fit_by_criterion(
    tally: Tally, method: str, rival: Mask | None = None
) -> tuple[ListFits, Array]:
    """Fit the candidate models, and return them with minus half their AIC or BIC.

    Given a ``rival`` model, skip those that have too many parameters to beat it.
    """
    batch = tally.batch
    penalty = math.log(tally.weights.sum()) / 2 if method == "bic" else 1.0

    def merit(fitted: ListFits) -> Array:
        return fitted.loglik - penalty * batch.included(fitted.models).sum(axis=1)

    models = batch.hierarchy.every_model
    if models is None:  # There are too many to fit them all, so climb from independence.
        fitted = search.ascend(tally, np.zeros(batch.hierarchy.size, bool), merit)[1]
        return fitted, merit(fitted)
    if rival is not None:
        # No model fits better than the saturated one, which bounds its merit without a fit.
        merit_bounds = tally.saturated - penalty * batch.included(models).sum(axis=1)
        fitted = tally.fit(rival)
        models = models[merit_bounds > fitted.usable(merit(fitted))[0] - 1e-3]
    fitted = tally.fit(models)
    return fitted, merit(fitted)


def _stepwise(tally: Tally) -> tuple[ListFits, int]:
    """Add pairs of lists one at a time, as Chan, Silverman and Vincent (2021) do.

    Return the fits of the models that were tried, and the place of the chosen one among them.
    """
    batch = tally.batch
    pairs, observed = batch.lists[batch.term >= 0], tally.columns.total[batch.term >= 0]
    fitted, overlaps = tally.fit_with_overlaps(np.zeros((1, len(pairs)), bool))
    tried = [fitted]
    place = 0
    # The pairs still to try. There are none if even independence has no estimate.
    untried = np.full(len(pairs), not fitted.problem[0])
    while untried.any():
        expected = overlaps[0, pairs]
        # A pair's p-value is the smaller Poisson tail of its overlap, under the current model.
        lower_tail = scipy.special.pdtr(observed, expected)  # P(X ≤ observed)
        upper_tail = scipy.special.gammainc(observed, expected)  # P(X ≥ observed), if observed > 0
        pvalues = np.where(
            untried, np.where(observed > 0, np.minimum(lower_tail, upper_tail), lower_tail), 1
        )
        pair = pvalues.argmin()
        if pvalues[pair] >= THRESHOLD:
            break
        # Each pair is tried once: if it leaves no estimate, it would leave none in a larger model.
        untried[pair] = False
        model = tried[place].models.copy()
        model[0, pair] = True
        fitted, larger_overlaps = tally.fit_with_overlaps(model)
        tried.append(fitted)
        if not fitted.problem[0]:
            place, overlaps = len(tried) - 1, larger_overlaps
    return joined(tried), place
