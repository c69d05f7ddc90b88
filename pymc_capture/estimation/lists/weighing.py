"""Three lists or more: average their log-linear models, or choose one."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from custom_ops.kernels import Array, Mask
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.estimation.capture_table import CaptureTable
from pymc_capture.estimation.lists import faces, search
from pymc_capture.estimation.lists.batch import PROBLEMS, Batch, ListFits, Tally, joined
from pymc_capture.estimation.lists.poisson_lognormal import (
    poisson_lognormal_limits,
    poisson_lognormal_mixture,
    poisson_lognormal_profile,
)
from pymc_capture.estimation.weighed import (
    PLAINLY_BETTER,
    Candidates,
    WeighedModels,
    as_text,
    fit_candidate,
    unbounded_rival,
)
from pymc_capture.results.averaging import normalized
from pymc_capture.results.fit import Fit
from pymc_capture.results.intervals import two_sided_quantile

MOST_LISTS = 12
MOST_WORK = 300_000_000  # models × strata × cells: a minute or two
THRESHOLD = 0.02  # of the stepwise p-values
# Half that of the weights, since a real three-way term must carry the cost of its three pairs too.
_PROFILE_PENALTY = 0.25
_TITLES = {"bic": "the lowest BIC", "aic": "the lowest AIC"}


@dataclass(frozen=True)
class ListCandidates(Candidates):
    tally: Tally
    fitted: ListFits
    weights: Array

    @property
    def order(self) -> np.ndarray:
        return np.lexsort((-self.fitted.loglik, self.fitted.problem > 0, -self.weights))

    def table(self) -> pd.DataFrame:
        batch, own = self.tally.batch, self.fitted.take(self.order)
        seen, z = batch.records.seen, two_sided_quantile(0.95)
        columns = {
            "formula": batch.formulas(own.models),
            "arguments": [as_text(arguments) for arguments in batch.arguments(own.models)],
            "N": seen + np.exp(own.log_unseen),
            "lower": poisson_lognormal_limits(seen, own.log_unseen, own.se, -z),
            "upper": poisson_lognormal_limits(seen, own.log_unseen, own.se, z),
            "weight": self.weights[self.order],
            "problem": [PROBLEMS[problem] for problem in own.problem.tolist()],
        }
        if not self.tally.with_priors:
            columns["deviance"] = (2 * (self.tally.saturated - own.loglik)).clip(0)
            cells = len(self.tally.strata.seen) * (len(batch.darroch) - 2)
            columns["df"] = cells - batch.included(own.models).sum(axis=1)
        return pd.DataFrame(columns)

    def titles(self, count: int) -> list[str]:
        return [self.tally.batch.title(model) for model in self.fitted.models[self.order[:count]]]

    def best(self) -> Fit:
        batch, first = self.tally.batch, self.fitted.models[self.order[0]]
        method = "full" if self.tally.with_priors else "conditional"
        return fit_candidate(batch.records, *batch.call(first), method)


def average(records: CaptureTable, rng: np.random.Generator) -> WeighedModels:
    tally = _tally(records, order=3, averaged=True)
    hierarchy = tally.batch.hierarchy
    if (models := hierarchy.every_model) is None:
        steps = MOST_WORK // (search.CHAINS * len(tally.strata.seen) * 2**hierarchy.lists)
        fitted, weights = search.sample_models(tally, min(steps, search.MOST_STEPS), rng)
    else:
        fitted = tally.fit(models)
        weights = normalized(fitted.usable(tally.log_weight(fitted)))
    mixture = poisson_lognormal_mixture(records.seen, weights, fitted.log_unseen, fitted.se)
    merits = fitted.usable(tally.log_weight(fitted, _PROFILE_PENALTY))
    profile = poisson_lognormal_profile(records.seen, merits, fitted.log_unseen, fitted.se)
    basis = (
        f"N is the middle of what {np.count_nonzero(fitted.problem == 0):,} models of the lists' "
        f"overlaps say{', found by a random search' if models is None else ''}, each weighted by "
        "its support in the data. The interval holds both chance and the doubt about which model "
        "is right."
    )
    notes = _left_out(tally.batch, fitted, tally.log_weight(fitted))
    candidates = ListCandidates(tally, fitted, weights)
    return WeighedModels(mixture.quantile(0), mixture.spanning(profile), candidates, basis, notes)


def _left_out(batch: Batch, fitted: ListFits, merit: Array) -> list[str]:
    rivals = np.where(
        fitted.problem > faces.NONE_UNSEEN, np.nan_to_num(merit, nan=-np.inf), -np.inf
    )
    if rivals.max() <= fitted.usable(merit).max() + PLAINLY_BETTER:
        return []
    return [unbounded_rival(*batch.call(fitted.models[rivals.argmax()]))]


@dataclass(frozen=True)
class Choice:
    """A rule that picks one model. Called with the rows' frequencies, it gives that model's N."""

    batch: Batch
    method: str
    chosen: Mask

    def __call__(self, weights: Array) -> float:
        tally = self.batch.tally(weights)
        if self.method == "stepwise":
            fitted, place = _stepwise(tally)
        else:
            fitted, merit = _by_criterion(tally, self.method, self.chosen)
            place = int(fitted.usable(merit).argmax())
        unseen = math.exp(fitted.log_unseen[place])
        return math.inf if math.isnan(unseen) else weights.sum() + unseen


def choose(records: CaptureTable, method: str) -> tuple[WeighedModels, Choice]:
    """The chosen model with its own interval, and the rule for a bootstrap to repeat."""
    lists = len(records.columns)
    # Up to five lists, every hierarchical model is a candidate.
    order = 2 if method == "stepwise" else 4 if lists <= 5 else 3
    tally = _tally(records, order, averaged=False)
    if method == "stepwise":
        fitted, place = _stepwise(tally)
        weights = (np.arange(len(fitted.models)) == place).astype(float)
        merit = fitted.loglik
        basis = f"the model that adds pairs of lists one at a time, while p < {THRESHOLD}"
    else:
        fitted, merit = _by_criterion(tally, method)
        weights = normalized(fitted.usable(merit))
        place = int(weights.argmax())
        basis = f"the model with {_TITLES[method]} among {len(weights):,}"
    one = fitted.take([place])
    own = poisson_lognormal_mixture(records.seen, np.ones(1), one.log_unseen, one.se)
    N, candidates = (
        records.seen + math.exp(one.log_unseen[0]),
        ListCandidates(tally, fitted, weights),
    )
    answer = WeighedModels(
        N, own, candidates, f"N is that of {basis}.", _left_out(tally.batch, fitted, merit)
    )
    return answer, Choice(Batch.of(records.merged(), order), method, one.models)


def _tally(records: CaptureTable, order: int, averaged: bool) -> Tally:
    """Refuse a table that is too large, or of which even the simplest model has no estimate."""
    lists = len(records.columns)
    if lists > MOST_LISTS:
        raise DataError(
            f"There are {lists} lists, and the limit is {MOST_LISTS}, because each model sums over "
            'every pattern of them. Merge small lists, or use method="lcmcr", which has no limit.'
        )
    batch = Batch.of(records, order, heterogeneity=averaged)
    every, strata = batch.hierarchy.every_model, len(batch.covariates)
    models = search.CHAINS * search.LEAST_STEPS if every is None else len(every)
    if strata > (most := MOST_WORK // (models * 2**lists)):
        raise DataError(
            f"The covariates have {strata:,} combinations, and with {lists} lists the limit is "
            f"{most:,}. Group or round the covariates, or merge small lists."
        )
    tally = batch.tally(records.weights, with_priors=averaged)
    if tally.fit(np.zeros((1, batch.hierarchy.size), bool)).problem[0]:
        if (whole := records.captures.all(axis=0)).any():
            raise EstimationError(
                f"Everyone is on the list {records.labels[int(whole.argmax())]!r}, so every model "
                "puts N at the number seen. If it was compiled from the others, leave it out."
            )
        raise EstimationError(
            "Everyone was seen exactly once: the lists have no overlap, so there is no finite "
            "estimate of N. Check that the records were matched across the lists."
        )
    return tally


def _by_criterion(tally: Tally, method: str, rival: Mask | None = None) -> tuple[ListFits, Array]:
    """Models, and minus half their criterion. A ``rival`` spares those too large to beat it."""
    batch = tally.batch
    penalty = math.log(tally.strata.seen.sum()) / 2 if method == "bic" else 1.0

    def merit(fitted: ListFits) -> Array:
        return fitted.loglik - penalty * batch.included(fitted.models).sum(axis=1)

    models = batch.hierarchy.every_model
    if models is None:
        fitted = search.ascend(tally, np.zeros(batch.hierarchy.size, bool), merit)[1]
        return fitted, merit(fitted)
    if rival is not None:
        at_most = tally.saturated - penalty * batch.included(models).sum(axis=1)
        fitted = tally.fit(rival)
        models = models[at_most > fitted.usable(merit(fitted))[0] - 1e-3]
    fitted = tally.fit(models)
    return fitted, merit(fitted)


def _stepwise(tally: Tally) -> tuple[ListFits, int]:
    """Chan, Silverman and Vincent (2021). Return the models tried, and the place of the chosen."""
    batch = tally.batch
    pairs, observed = batch.lists[batch.term >= 0], tally.columns.total[batch.term >= 0]
    fitted, overlaps = tally.fit_with_overlaps(np.zeros((1, len(pairs)), bool))
    tried, place = [fitted], 0
    left = np.full(len(pairs), not fitted.problem[0])
    while left.any():
        expected = overlaps[0, pairs]
        fewer, more = (
            scipy.special.pdtr(observed, expected),
            scipy.special.gammainc(observed, expected),
        )
        pvalues = np.where(left, np.where(observed > 0, np.minimum(fewer, more), fewer), 1)
        if pvalues[pair := pvalues.argmin()] >= THRESHOLD:
            break
        # A pair that leaves no estimate would leave none in any larger model either.
        model, left[pair] = tried[place].models.copy(), False
        model[0, pair] = True
        fitted, of_larger = tally.fit_with_overlaps(model)
        tried.append(fitted)
        if not fitted.problem[0]:
            place, overlaps = len(tried) - 1, of_larger
    return joined(tried), place
