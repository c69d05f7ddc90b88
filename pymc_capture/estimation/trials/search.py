"""Fit the models that the default method averages, searching among their optional terms."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from pymc_capture.errors import DataError, EstimationError
from pymc_capture.estimation.data.capture_table import CaptureTable
from pymc_capture.estimation.trials import candidates
from pymc_capture.estimation.trials.candidates import Structure
from pymc_capture.estimation.trials.prior_fit import PriorFit
from pymc_capture.estimation.trials.trial import DEGENERATE, Trial
from pymc_capture.estimation.weighed import candidate_model, fit_candidate
from pymc_capture.models.missing.specification import OneStep
from pymc_capture.models.rows import RowSpecification


def try_candidates(table: CaptureTable) -> list[Trial[PriorFit]]:
    """Fit every structure with the optional terms that suit it. The simplest comes first.

    Models with heterogeneity are slow to fit. So the first structure of each group chooses the
    terms for the whole group, and only the best model of all is then allowed to change them.
    """
    search = _Search(table)
    groups = candidates.to_average(table)
    for group in groups:
        ends = [search.trial(group[0], terms) for terms in ((), search.optional)]
        search.try_group(group, search.climb(_best(ends)).added)
    leader = search.climb(_best(list(search.tried.values())))
    for group in groups:
        if leader.structure in group:
            search.try_group(group, leader.added)
    return list(search.tried.values())


class _Search:
    """The models of one table that have been tried so far. None is fitted twice."""

    def __init__(self, table: CaptureTable) -> None:
        self.table = table
        self.optional = candidates.optional_terms(table)
        self.tried: dict[str, Trial[PriorFit]] = {}  # by title

    def trial(self, structure: Structure, added: Collection[str]) -> Trial[PriorFit]:
        """The outcome of fitting a structure with these optional terms."""
        trial: Trial[PriorFit] = Trial.of(self.table, structure, added)
        if trial.title not in self.tried:
            self.tried[trial.title] = self._fitted(trial)
        return self.tried[trial.title]

    def try_group(self, group: Sequence[Structure], added: Collection[str]) -> None:
        for structure in group:
            self.trial(structure, added)

    def climb(self, trial: Trial[PriorFit]) -> Trial[PriorFit]:
        """Add or drop one optional term at a time, for as long as that improves the model."""
        while True:
            others = [self.trial(trial.structure, trial.added ^ {term}) for term in self.optional]
            best = _best([trial, *others])
            if best is trial:
                return trial
            trial = best

    def _fitted(self, trial: Trial[PriorFit]) -> Trial[PriorFit]:
        """Fit one candidate. If it has no usable estimate, record why instead of raising."""
        try:
            model = candidate_model(self.table, trial.formula, trial.arguments).specification
            assert isinstance(model, RowSpecification)
            # The other models have priors, and are slow to fit without them.
            if isinstance(model, OneStep) and not trial.structure.features:
                model.check_identified()
            fit = PriorFit.of(model)
        except (DataError, EstimationError) as error:  # The table itself has been checked.
            return replace(trial, problem=self._cause(trial) or str(error))
        problem = DEGENERATE if fit.estimate.is_degenerate else ""
        return replace(trial, fit=fit, merit=fit.merit, problem=problem)

    def _cause(self, trial: Trial[PriorFit]) -> str:
        """Why a simple model has no estimate. Its ordinary fit names the cause in the data."""
        try:
            if not trial.structure.features:
                fit_candidate(self.table, trial.formula, trial.arguments, "full")
        except (DataError, EstimationError) as error:
            return str(error)
        return ""


def _best(trials: Sequence[Trial[PriorFit]]) -> Trial[PriorFit]:
    """The trial with the highest merit. Of equals, the first."""
    return min(trials, key=lambda trial: trial.rank)
