"""Choose one model of histories, counts or two lists, by its AIC or BIC."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.errors import DataError, EstimationError, quietly
from pymc_capture.estimation.data.capture_table import CaptureTable
from pymc_capture.estimation.trials import candidates
from pymc_capture.estimation.trials.trial import (
    DEGENERATE,
    Trial,
    Trials,
    require_an_estimate,
    unusable_covariates,
)
from pymc_capture.estimation.weighed import (
    PLAINLY_BETTER,
    WeighedModels,
    fit_alone,
    fit_candidate,
    unbounded_rival_warning,
)
from pymc_capture.results.averaging import ScoreCurve, mixture_of, normalized, profile_over
from pymc_capture.results.fit import Fit

_LEADERS = 3  # Covariates are added to and dropped from this many of the best models.


@dataclass(frozen=True)
class RankedTrials(Trials[Fit]):
    """Ordinary fits, ranked by a criterion, with the warnings about them."""

    omissions: Sequence[str]
    records: CaptureTable

    def best(self) -> Fit:
        best = self.trials[0]
        if self.records.has_blanks:
            return fit_alone(self.records, best.formula, best.arguments, "conditional")
        return best.required_fit


@dataclass(frozen=True)
class TrialSelectionRule:
    """The rule that a bootstrap repeats: refit the candidates, and choose by AIC or BIC.

    Called with the number of individuals in each row, it returns the chosen model's N, or infinity
    if no model has an estimate.
    """

    table: CaptureTable  # with equal rows merged
    criterion: str  # "aic" or "bic"

    def __call__(self, weights: Array) -> float:
        try:
            resample = self.table.reweighted(weights)
            return _try_candidates(resample, self.criterion).trials[0].required_fit.N
        except (DataError, EstimationError):  # A resample may have no complete row.
            return math.inf


def choose(table: CaptureTable, method: str) -> tuple[WeighedModels, TrialSelectionRule]:
    """Choose one model. Return it with its interval, and the rule for a bootstrap to repeat."""
    # "stepwise" comes here only with two lists and no covariates, which leave a single model.
    criterion = "aic" if method == "aic" else "bic"
    tried = _try_candidates(table, criterion)
    basis = f"N is that of the model with the lowest {criterion.upper()} among {len(tried.trials)}."
    if len(tried.trials) == 1:
        basis = "N is the conditional estimate."
    chosen = tried.trials[0].required_fit
    curves = [ScoreCurve.of_fit(chosen, tried.trials[0].limits)]
    distribution = mixture_of(curves, np.ones(1)).spanning(profile_over(curves, np.zeros(1)))
    weighed = WeighedModels(chosen.N, distribution, tried, basis, tried.omissions)
    return weighed, TrialSelectionRule(table.merged(), criterion)


def _try_candidates(table: CaptureTable, criterion: str) -> RankedTrials:
    """Fit the candidate models, searching among the subsets of the covariates.

    Every structure is fitted with no covariate and with all of them. Then single covariates are
    added to or dropped from the best models, until that gives no new model.
    """
    structures = candidates.to_choose_from(table)
    covariates = list(table.covariates)
    # A model is known by the place of its structure and by the covariates that it uses.
    tried: dict[tuple[int, frozenset[str]], Trial[Fit]] = {}
    waiting = [
        (i, frozenset(subset)) for subset in ([], covariates) for i in range(len(structures))
    ]
    while waiting := [key for key in dict.fromkeys(waiting) if key not in tried]:
        for i, used in waiting:
            trial: Trial[Fit] = Trial.of(table, structures[i], used)
            tried[i, used] = _try_candidate(table, trial, criterion)
        leaders = sorted(tried, key=lambda key: tried[key].rank)[:_LEADERS]
        waiting = [(i, used ^ {name}) for i, used in leaders for name in covariates]
    trials = sorted(tried.values(), key=lambda trial: trial.rank)
    require_an_estimate(list(tried.values()))
    weights = normalized(-np.array([trial.rank for trial in trials]))
    omissions = _unbounded_rivals(trials) + unusable_covariates(table, list(tried.values()))
    return RankedTrials(trials, weights, omissions, table)


def _try_candidate(table: CaptureTable, trial: Trial[Fit], criterion: str) -> Trial[Fit]:
    """Fit one candidate. If it has no usable estimate, record why instead of raising."""
    try:
        fit = fit_candidate(table, trial.formula, trial.arguments, "conditional")
        trial = replace(trial, fit=fit, merit=-getattr(fit, criterion) / 2)
        if fit.estimate.is_degenerate:
            problem = DEGENERATE
        elif fit.estimate.is_unbounded:
            problem = "No estimate: an N without bound explains the records as well."
        else:
            with quietly():
                fit.interval()  # A model must have one to be chosen.
            return trial
    except (DataError, EstimationError) as error:  # The table itself has been checked.
        problem = str(error)
    return replace(trial, problem=problem)


def _unbounded_rivals(trials: Sequence[Trial[Fit]]) -> list[str]:
    """A warning, if a model that was left out for its unbounded N fits plainly best."""
    merit_to_beat = trials[0].merit + PLAINLY_BETTER
    rivals = [
        t for t in trials if t.fit and t.fit.estimate.is_unbounded and t.merit > merit_to_beat
    ]
    return [unbounded_rival_warning(trial.formula, trial.arguments) for trial in rivals[:1]]
