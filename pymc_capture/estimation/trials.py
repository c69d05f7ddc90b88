"""Histories, counts and two lists: fit each candidate with its own model class, and weigh them."""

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
    PLAINLY_BETTER,
    Candidates,
    WeighedModels,
    as_text,
    fit_candidate,
    quietly,
    unbounded_rival,
)
from pymc_capture.results.averaging import ModelAverage, normalized
from pymc_capture.results.distribution import Distribution
from pymc_capture.results.fit import Fit
from pymc_capture.results.values import Interval

_NO_INTERVAL = Interval(math.nan, math.nan)
_LEADERS = 3  # Covariates are added to and dropped from this many of the best models.


@dataclass(frozen=True)
class Trial:
    """One candidate. It has a fit or a problem, and ``merit`` is minus half its criterion."""

    formula: str
    arguments: dict[str, Any]
    fit: Fit | None = None
    merit: float = math.nan
    limits: Interval = _NO_INTERVAL
    problem: str = ""

    @property
    def rank(self) -> float:
        return math.inf if self.problem else -self.merit


@dataclass(frozen=True)
class Trials(Candidates):
    """The trials are in order, best first."""

    trials: Sequence[Trial]
    notes: Sequence[str]

    @property
    def weights(self) -> Array:
        return normalized(-np.array([trial.rank for trial in self.trials]))

    def table(self) -> pd.DataFrame:
        rows = [
            (
                t.formula,
                as_text(t.arguments),
                t.fit.N if t.fit else math.nan,
                *t.limits,
                w,
                t.problem,
            )
            for t, w in zip(self.trials, self.weights, strict=True)
        ]
        columns = ["formula", "arguments", "N", "lower", "upper", "weight", "problem"]
        return pd.DataFrame(rows, columns=columns)

    def titles(self, count: int) -> list[str]:
        return [candidates.title(trial.formula, trial.arguments) for trial in self.trials[:count]]

    def best(self) -> Fit:
        assert self.trials[0].fit is not None
        return self.trials[0].fit


def average(records: CaptureTable) -> WeighedModels:
    tried = _try_all(records, "full", "aic")
    sound = [(t, w) for t, w in zip(tried.trials, tried.weights, strict=True) if w > 1e-9]
    distribution = _distribution(sound)
    basis = (
        f"N is the middle of what {sum(not t.problem for t in tried.trials)} models of capture "
        "say, each weighted by its support in the data. The interval holds both chance and the "
        "doubt about which model is right."
    )
    if len(tried.trials) == 1:
        basis = "N is the maximum-likelihood estimate, with its profile interval."
    N = tried.best().N if len(sound) == 1 else distribution.quantile(0)
    return WeighedModels(N, distribution, tried, basis, tried.notes)


@dataclass(frozen=True)
class Choice:
    """A rule that picks one model. Called with the rows' frequencies, it gives that model's N."""

    records: CaptureTable
    criterion: str

    def __call__(self, weights: Array) -> float:
        try:
            return (
                _try_all(self.records.reweighted(weights), "conditional", self.criterion).best().N
            )
        except EstimationError:
            return math.inf


def choose(records: CaptureTable, method: str) -> tuple[WeighedModels, Choice]:
    """The chosen model with its own interval, and the rule for a bootstrap to repeat."""
    criterion = "aic" if method == "aic" else "bic"
    tried = _try_all(records, "conditional", criterion)
    basis = f"N is that of the model with the lowest {criterion.upper()} among {len(tried.trials)}."
    if len(tried.trials) == 1:
        basis = "N is the conditional estimate."
    own = _distribution([(tried.trials[0], 1.0)])
    answer = WeighedModels(tried.best().N, own, tried, basis, tried.notes)
    return answer, Choice(records.merged(), criterion)


def _try_all(records: CaptureTable, method: str, criterion: str) -> Trials:
    """Every structure with no covariate and with all, then other subsets around the leaders."""
    structures, names = candidates.structures(records), list(records.covariates)
    tried: dict[tuple[int, frozenset[str]], Trial] = {}
    waiting = [(i, frozenset(own)) for own in ([], names) for i in range(len(structures))]
    while waiting := [key for key in dict.fromkeys(waiting) if key not in tried]:
        for i, used in waiting:
            formula = candidates.formula(records, structures[i], sorted(used, key=names.index))
            tried[i, used] = _try(records, formula, structures[i].arguments, method, criterion)
        leaders = sorted(tried, key=lambda key: tried[key].rank)[:_LEADERS]
        waiting = [(i, used ^ {name}) for i, used in leaders for name in names]
    trials = sorted(tried.values(), key=lambda trial: trial.rank)
    if trials[0].problem:
        raise EstimationError(f"No model has an estimate. For the simplest: {trials[0].problem}")
    notes = _unbounded_rivals(trials)
    for name in names:
        with_it = [trial for (_, used), trial in tried.items() if name in used]
        if all(trial.problem for trial in with_it):
            notes.append(
                f"No model with {name!r} has an estimate, so N ignores it and may be far too low. "
                f"For the simplest: {with_it[0].problem}"
            )
    return Trials(trials, notes)


def _try(
    records: CaptureTable, formula: str, arguments: dict[str, Any], method: str, criterion: str
) -> Trial:
    trial = Trial(formula, arguments)
    try:
        fit = fit_candidate(records, formula, arguments, method)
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
    least = trials[0].merit + PLAINLY_BETTER
    rivals = [t for t in trials if t.fit and t.fit.estimate.is_unbounded and t.merit > least]
    return [unbounded_rival(trial.formula, trial.arguments) for trial in rivals[:1]]


def _distribution(weighted: list[tuple[Trial, float]]) -> Distribution:
    trials, weights = zip(*weighted, strict=True)
    fits, intervals = [trial.fit for trial in trials], [trial.limits for trial in trials]
    return ModelAverage(fits, np.array(weights), intervals).distribution()
