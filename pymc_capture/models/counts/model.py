"""CountModel: N from the number of times that each individual was caught."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.data.counts import check_counts, count_law
from pymc_capture.data.design import Design, Merge, evaluate, frequencies, whiten
from pymc_capture.data.formulas import parse, parse_with_response
from pymc_capture.data.individuals import Individuals
from pymc_capture.data.table import Table, TableLike
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.fitting import Climber
from pymc_capture.inference.penalty import Penalty
from pymc_capture.inference.predictors import Predictors
from pymc_capture.inference.quantities import LOG, LOGIT, coefficients
from pymc_capture.models.base import RowModel
from pymc_capture.models.counts.em import ExpectationMaximization
from pymc_capture.models.counts.fit import CountFit
from pymc_capture.models.counts.study import CountStudy
from pymc_capture.models.existence import check_recaptures
from pymc_capture.results.report import Description

_GAPS = 'Fill in each gap, or model the gaps with missing=, as in missing="~ captures".'
_AT_TOP = {
    "w": "w is on its boundary of 1: the data show no one-inflation, and N is that of the model "
    "without it. The standard errors take w = 1 as known; the profile interval does not.",
    "alpha": "alpha is on its boundary of infinity: the counts vary no more than Poisson counts, "
    "and N is that of the Poisson model. The standard errors take that as known; the profile "
    "interval does not.",
}


class CountModel(RowModel[CountFit]):
    """A regression of each individual's number of captures, of which the zeros are never seen.

    The covariates' distribution is left free, by empirical likelihood (Liu, Li, Liu and Zhang).

    Parameters
    ----------
    formula : str
        The counts and their covariates, as in "captures ~ age + sex". A formula is code.
    data : DataFrame or path
        One row for each individual seen, or for each kind of individual with ``weights``.
    family : "poisson", "binomial", "geometric" or "negative_binomial"
    occasions : int
        The number of capture occasions, for the binomial family.
    inflation : None, "ztoi" or "oizt"
        Allow too many single captures. A share 1 − w is caught exactly once: of the whole
        population under "ztoi", and of those who are caught under "oizt".
    inflation_formula : str, optional
        Covariates of the logit of w, as in "~ age".
    weights, offset : str, optional
        A column, or an expression of columns: the number of individuals in each row, and a known
        term of the linear predictor, such as "log(days)".

    Examples
    --------
    >>> import pymc_capture as pc
    >>> birds = pc.load_prinia()
    >>> fit = pc.CountModel("captures ~ length + fat", birds, family="binomial", occasions=19).fit()
    >>> [round(x) for x in (fit.N, *fit.interval())]
    [433, 296, 743]
    """

    _fit_type = CountFit
    _algorithms = ("newton", "em")
    _study: CountStudy

    def __init__(
        self,
        formula: str,
        data: TableLike,
        *,
        family: str = "poisson",
        occasions: int | None = None,
        inflation: str | None = None,
        inflation_formula: str | None = None,
        weights: str | None = None,
        offset: str | None = None,
    ) -> None:
        law = count_law(family, inflation, occasions)
        if inflation_formula is not None and inflation is None:
            raise DataError('inflation_formula needs inflation="ztoi" or "oizt".')
        response, terms = parse_with_response(formula)
        table, frequency = frequencies(Table.of(data), weights)
        counts = evaluate(response, table, "formula")
        check_counts(table, response, counts, law)
        designs = [Design.of(terms, table, _GAPS)]
        if inflation_formula is not None:
            of_w = Design.of(parse(inflation_formula, "inflation_formula"), table, _GAPS)
            designs += [of_w] * (of_w.names != ["Intercept"])
        columns = list(dict.fromkeys(name for design in designs for name in design.terms.columns))
        if response in columns:
            raise DataError(f"{response!r} is the count, so it cannot also be a covariate.")
        offsets = np.zeros(len(table)) if offset is None else evaluate(offset, table, "offset")

        merge = Merge.of(*(design.matrix[::-1] for design in designs), offsets, counts)
        merged = merge.total(frequency)
        whitened = [whiten(merge.pick(d.matrix), merged, d.names) for d in designs]
        scalars = [(name, LOG) for name in law.family.shapes]
        scalars += [("w", LOGIT)] * (inflation is not None and len(designs) == 1)
        blocks = [whitened[0][0], *[np.ones((1, len(merged)))] * len(scalars)]
        blocks += [matrix for matrix, _ in whitened[1:]]
        predictors = Predictors.stacked(blocks, merge.pick(offsets))

        size, first = predictors.size, len(blocks[0])
        parameters = coefficients(designs[0].names, whitened[0][1], 0, size)
        for place, (name, link) in enumerate(scalars, first):
            (scalar,) = coefficients([name], np.eye(1), place, size, link)
            parameters.append(replace(scalar, at_top=_AT_TOP.get(name)))
        if len(designs) > 1:
            names = [f"w[{name}]" for name in designs[1].names]
            parameters += coefficients(names, whitened[1][1], first + len(scalars), size)
        self._set_parameters(parameters, size)
        self._captures, self._seen = merge.pick(counts), float(merged.sum())
        self._study = CountStudy(law, predictors, self._captures, merged)
        self._rows = Individuals(table, frequency, merge.kind, columns)
        self._formula, self._offset = formula, offset
        if law.family.shapes:
            self._advice = (
                "A negative binomial with alpha near 0 can hide any number of individuals. Try "
                'family="geometric", one-inflation, or penalized=True.'
            )

    def _check_existence(self) -> None:
        law, design = self._study.law, self._study.predictors.designs[0]
        check_recaptures(design, self._captures, law.occasions or math.inf, self._rows)
        if law.inflation and law.occasions == 2:
            raise EstimationError(
                "With two occasions, one-inflation cannot be told from a lower capture "
                "probability, so N is not identified. Use inflation=None."
            )

    def _climber(self, algorithm: str, penalty: Penalty | None) -> Climber | None:
        return ExpectationMaximization(self._study, penalty) if algorithm == "em" else None

    def _describe(self, estimate: Estimate) -> Description:
        law = self._study.law
        details = [f"{law.family.title} counts"]
        details += [f"{law.occasions:.0f} occasions"] * bool(law.occasions)
        details += [f"one-inflated ({law.inflation})"] * bool(law.inflation)
        details += [f"offset {self._offset}"] * bool(self._offset)
        legend = [f"Coefficients are on the {law.family.scale}."]
        if law.inflation:
            whom = "of the population" if law.inflation == "ztoi" else "of those caught"
            legend.append(f"A share 1 - w {whom} is caught once and never again.")
            legend += ["Each w[...] is on the logit of w."] * ("w" not in estimate.values)
        return Description(f"Model: {self._formula} ({', '.join(details)})", legend=legend)

    def _prior_centre(self) -> Array:
        return self._study.level(1.0)

    def _potential(self, N: Any, theta: Any) -> None:
        from pymc_capture.bayes.counts import count_potential
        from pymc_capture.bayes.potentials import predictor_tensor

        study = self._study
        predictors = predictor_tensor(study.predictors, theta)
        count_potential("captures", N, predictors, study.counts, study.weights, study.law)
