"""Average the models of histories, counts or two lists, with one prior weight per explanation."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from custom_ops.kernels.threads import one_blas_thread
from pymc_capture.errors import EstimationError
from pymc_capture.estimation.data.capture_table import CaptureTable
from pymc_capture.estimation.explanations import Explanation, Feature
from pymc_capture.estimation.trials.prior_fit import PriorFit
from pymc_capture.estimation.trials.search import try_candidates
from pymc_capture.estimation.trials.trial import (
    Trial,
    Trials,
    require_an_estimate,
    unusable_covariates,
)
from pymc_capture.estimation.weighed import (
    HOW_WEIGHED,
    WeighedModels,
    WeightedFit,
    fit_alone,
)
from pymc_capture.results.averaging import mixture_of, normalized, profile_over
from pymc_capture.results.distribution import Distribution
from pymc_capture.results.fit import Fit

_FEATURE_ODDS = 0.5  # Each feature of an explanation multiplies its prior weight by this.
_OUT_OF_REACH = 7.0  # A model whose merit is this far behind the best affects no usual interval.
_TIE = 1e-5  # Two models whose merits and log N agree this closely are the same.


@dataclass(frozen=True)
class AveragedTrials(Trials[PriorFit]):
    """Fits under the priors, with their weights in the average."""

    records: CaptureTable

    @property
    def _contenders(self) -> list[int]:
        """The places of the models that are close enough to the best to matter."""
        reach = min(trial.rank for trial in self.trials) + _OUT_OF_REACH
        return [place for place, trial in enumerate(self.trials) if trial.rank < reach]

    def _mixture(self, places: Sequence[int]) -> Distribution:
        curves = [self.trials[place].required_fit.curve for place in places]
        return mixture_of(curves, self.weights[places])

    def distribution(self) -> Distribution:
        """The models' mixture, with each interval widened to that of the profile over models."""
        fits = [self.trials[place].required_fit for place in self._contenders]
        merits = np.array([fit.merit for fit in fits])
        if self.records.kind == "counts":
            # Counts have few cells, so two classes often fit their noise. A model may then narrow
            # its rivals' intervals only by as much as it is ahead under AIC's full penalty.
            merits = merits.clip(max=max(fit.merit - fit.rebate for fit in fits))
        profile = profile_over([fit.curve for fit in fits], merits)
        return self._mixture(self._contenders).spanning(profile)

    def best(self) -> Fit:
        """The best model that has an estimate without the priors, as an ordinary Fit."""
        *others, last = (trial for trial in self.trials if not trial.problem)
        for trial in others:
            with suppress(EstimationError):
                return fit_alone(self.records, trial.formula, trial.arguments, "full")
        return fit_alone(self.records, last.formula, last.arguments, "full")

    @one_blas_thread
    def checks(self) -> pd.DataFrame:
        return self.trials[0].required_fit.checks()

    def explanations(self) -> list[Explanation]:
        places: dict[tuple[Feature, ...], list[int]] = {}
        for place in self._contenders:
            places.setdefault(self.trials[place].structure.features, []).append(place)
        return [
            Explanation(
                self._condition(features), features, self.weights[its].sum(), self._mixture(its)
            )
            for features, its in places.items()
        ]

    def leading_fits(self) -> list[WeightedFit]:
        fits = {place: self.trials[place].required_fit for place in self._contenders}
        return [WeightedFit(self.weights[k], fit.model, fit.top) for k, fit in fits.items()]

    def _condition(self, features: Sequence[Feature]) -> str:
        """Put an explanation into words that complete "If ..."."""
        if features:
            return " and ".join(feature.condition for feature in features)
        if self.records.kind == "lists":
            return "the lists are independent"
        but = " apart from the covariates" if self.records.covariates else ""
        return f"everyone is equally easy to catch{but}"

    @one_blas_thread
    def is_bounded_by_the_data(self) -> bool:
        """Whether models with half the weight or more reject a huge N without their priors."""
        bounded = unbounded = 0.0
        for trial, weight in zip(self.trials, self.weights, strict=True):
            if max(bounded, unbounded) >= 0.5 or trial.problem:
                break
            if trial.required_fit.is_bounded_by_the_data():
                bounded += weight
            else:
                unbounded += weight
        return bounded >= unbounded


@one_blas_thread
def average(table: CaptureTable) -> WeighedModels:
    """Fit the candidate models under weak priors, and average them."""
    trials = try_candidates(table)
    require_an_estimate(trials)
    omissions = unusable_covariates(table, trials)
    trials = _without_twins(trials)
    weights = _weights(trials)
    order = np.lexsort(np.array([[trial.rank for trial in trials], -weights]))
    averaged = AveragedTrials([trials[place] for place in order], weights[order], table)
    distribution = averaged.distribution()
    usable = sum(not trial.problem for trial in trials)
    if usable == 1:
        basis = "N is the maximum-likelihood estimate, with its profile interval."
        N = averaged.trials[0].required_fit.N
        return WeighedModels(N, distribution, averaged, basis, omissions)
    basis = f"N is the middle estimate of {usable} models of capture, {HOW_WEIGHED}"
    return WeighedModels(distribution.quantile(0), distribution, averaged, basis, omissions)


def _without_twins(trials: Sequence[Trial[PriorFit]]) -> list[Trial[PriorFit]]:
    """Leave out each model that repeats an earlier one, as when two covariates say the same."""
    kept: list[Trial[PriorFit]] = []
    for trial in trials:
        twin = next((earlier for earlier in kept if _are_twins(earlier, trial)), None)
        kept.append(replace(trial, problem=f"The same model as {twin.title}.") if twin else trial)
    return kept


def _are_twins(first: Trial[PriorFit], second: Trial[PriorFit]) -> bool:
    if first.problem or second.problem:
        return False
    is_same_size = math.isclose(first.required_fit.N, second.required_fit.N, rel_tol=_TIE)
    is_same_story = first.structure == second.structure
    return is_same_story and is_same_size and abs(first.merit - second.merit) < _TIE


def _weights(trials: Sequence[Trial[PriorFit]]) -> Array:
    """The models' weights, which sum to 1.

    Each explanation has one prior weight, which its structures share. A structure is judged by its
    best model, since the search tries more sets of terms for some structures than for others.
    """
    ranks = np.array([trial.rank for trial in trials])
    structures = []
    for trial in trials:
        if not trial.problem and trial.structure not in structures:
            structures.append(trial.structure)
    spellings = Counter(structure.features for structure in structures)
    weights = np.zeros(len(trials))
    for structure in structures:
        is_its = np.array([trial.structure == structure for trial in trials])
        prior = _FEATURE_ODDS ** len(structure.features) / spellings[structure.features]
        support = math.exp(ranks.min() - ranks[is_its].min())
        weights[is_its] = prior * support * normalized(-ranks[is_its])
    return weights / weights.sum()
