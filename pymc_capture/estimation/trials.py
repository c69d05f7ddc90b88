"""Fit the candidate models of histories, counts or two lists one by one, and weigh them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.estimation import candidates
from pymc_capture.estimation.capture_table import CaptureTable
from pymc_capture.estimation.weighed import (
    HOW_WEIGHED,
    PLAINLY_BETTER,
    Candidates,
    WeighedModels,
    arguments_text,
    fit_candidate,
    quietly,
    unbounded_rival_warning,
)
from pymc_capture.results.averaging import ModelAverage, normalized
from pymc_capture.results.distribution import Distribution
from pymc_capture.results.fit import Fit
from pymc_capture.results.values import Interval

_NO_INTERVAL = Interval(math.nan, math.nan)
_LEADERS = 3  # Covariates are added to and dropped from this many of the best models.


@dataclass(frozen=True)
class Trial:
    """One candidate model, and the outcome of trying to fit it."""

    formula: str
    arguments: dict[str, Any]  # the model's other arguments
    fit: Fit | None = None  # None if fitting failed
    merit: float = math.nan  # minus half the AIC or BIC, which is the log of its weight
    limits: Interval = _NO_INTERVAL  # the 95% interval for N
    problem: str = ""  # why the model is left out, or empty if it is usable

    @property
    def rank(self) -> float:
        """The key that sorts the best model first, and those with a problem last."""
        return math.inf if self.problem else -self.merit


@dataclass(frozen=True)
class Trials(Candidates):
    """All the candidates that were tried, best first, and the warnings about them."""

    trials: Sequence[Trial]
    notes: Sequence[str]

    @property
    def weights(self) -> Array:
        """The models' weights, which sum to 1. A model with a problem has none."""
        return normalized(-np.array([trial.rank for trial in self.trials]))

    def table(self) -> pd.DataFrame:
        rows = [
            (
                trial.formula,
                arguments_text(trial.arguments),
                trial.fit.N if trial.fit else math.nan,
                *trial.limits,
                weight,
                trial.problem,
            )
            for trial, weight in zip(self.trials, self.weights, strict=True)
        ]
        columns = ["formula", "arguments", "N", "lower", "upper", "weight", "problem"]
        return pd.DataFrame(rows, columns=columns)

    def titles(self, count: int) -> list[str]:
        return [candidates.title(trial.formula, trial.arguments) for trial in self.trials[:count]]

    def best(self) -> Fit:
        assert self.trials[0].fit is not None
        return self.trials[0].fit


def average(table: CaptureTable) -> WeighedModels:
    """Average the candidate models, each weighted by its AIC."""
    tried = _try_candidates(table, "full", "aic")
    weighted_trials = [(t, w) for t, w in zip(tried.trials, tried.weights, strict=True) if w > 1e-9]
    distribution = _averaged_distribution(weighted_trials)
    usable = sum(not trial.problem for trial in tried.trials)
    basis = f"N is the middle estimate of {usable} models of capture, {HOW_WEIGHED}"
    if len(tried.trials) == 1:
        basis = "N is the maximum-likelihood estimate, with its profile interval."
    N = tried.best().N if len(weighted_trials) == 1 else distribution.quantile(0)
    return WeighedModels(N, distribution, tried, basis, tried.notes)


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
            return _try_candidates(resample, "conditional", self.criterion).best().N
        except EstimationError:
            return math.inf


def choose(table: CaptureTable, method: str) -> tuple[WeighedModels, TrialSelectionRule]:
    """Choose one model. Return it with its interval, and the rule for a bootstrap to repeat."""
    # "stepwise" comes here only with two lists and no covariates, which leave a single model.
    criterion = "aic" if method == "aic" else "bic"
    tried = _try_candidates(table, "conditional", criterion)
    basis = f"N is that of the model with the lowest {criterion.upper()} among {len(tried.trials)}."
    if len(tried.trials) == 1:
        basis = "N is the conditional estimate."
    distribution = _averaged_distribution([(tried.trials[0], 1.0)])
    weighed = WeighedModels(tried.best().N, distribution, tried, basis, tried.notes)
    return weighed, TrialSelectionRule(table.merged(), criterion)


def _try_candidates(table: CaptureTable, method: str, criterion: str) -> Trials:
    """Fit the candidate models, searching among the subsets of the covariates.

    Every structure is fitted with no covariate and with all of them. Then single covariates are
    added to or dropped from the best models, until that gives no new model.
    """
    structures = candidates.structures(table)
    covariates = list(table.covariates)
    # A model is known by the place of its structure and by the covariates that it uses.
    tried: dict[tuple[int, frozenset[str]], Trial] = {}
    waiting = [
        (i, frozenset(subset)) for subset in ([], covariates) for i in range(len(structures))
    ]
    while waiting := [key for key in dict.fromkeys(waiting) if key not in tried]:
        for i, used in waiting:
            formula = candidates.formula(table, structures[i], sorted(used, key=covariates.index))
            tried[i, used] = _try_candidate(
                table, formula, structures[i].arguments, method, criterion
            )
        leaders = sorted(tried, key=lambda key: tried[key].rank)[:_LEADERS]
        waiting = [(i, used ^ {name}) for i, used in leaders for name in covariates]
    trials = sorted(tried.values(), key=lambda trial: trial.rank)
    if trials[0].problem:
        # All the ranks are then infinite, and the stable sort has left the simplest first.
        raise EstimationError(f"No model has an estimate. For the simplest: {trials[0].problem}")
    notes = _unbounded_rivals(trials)
    for name in covariates:
        with_covariate = [trial for (_, used), trial in tried.items() if name in used]
        if all(trial.problem for trial in with_covariate):
            notes.append(
                f"No model with {name!r} has an estimate, so N ignores it and may be far too low. "
                f"For the simplest: {with_covariate[0].problem}"
            )
    return Trials(trials, notes)


def _try_candidate(
    table: CaptureTable, formula: str, arguments: dict[str, Any], method: str, criterion: str
) -> Trial:
    """Fit one candidate. If it has no usable estimate, record why instead of raising."""
    trial = Trial(formula, arguments)
    try:
        fit = fit_candidate(table, formula, arguments, method)
        trial = replace(trial, fit=fit, merit=-getattr(fit, criterion) / 2)
        if fit.estimate.is_degenerate:
            problem = "Degenerate: a coefficient at infinity forces N down to the number seen."
        elif fit.estimate.is_unbounded:
            problem = "No estimate: a boundless N explains the records as well."
        else:
            with quietly():
                return replace(trial, limits=fit.interval())
    except (DataError, EstimationError) as error:  # The table itself has been checked.
        problem = str(error)
    return replace(trial, problem=problem)


def _unbounded_rivals(trials: Sequence[Trial]) -> list[str]:
    """A warning, if a model that was left out for its unbounded N fits plainly best."""
    merit_to_beat = trials[0].merit + PLAINLY_BETTER
    rivals = [
        t for t in trials if t.fit and t.fit.estimate.is_unbounded and t.merit > merit_to_beat
    ]
    return [unbounded_rival_warning(trial.formula, trial.arguments) for trial in rivals[:1]]


def _averaged_distribution(weighted: list[tuple[Trial, float]]) -> Distribution:
    """The distribution of N under these models, averaged with these weights."""
    trials, weights = zip(*weighted, strict=True)
    fits, intervals = [trial.fit for trial in trials], [trial.limits for trial in trials]
    return ModelAverage(fits, np.array(weights), intervals).distribution()
