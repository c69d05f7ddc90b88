"""CountModel: N from the number of times that each individual was caught."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels.wrappers.inflation import INFLATIONS
from pymc_capture.errors import DataError, quoted
from pymc_capture.formulas.design import evaluate, expression_terms
from pymc_capture.formulas.parsing import check_reserved, joined, parse, parse_with_response
from pymc_capture.models.base import Model
from pymc_capture.models.counts.completeness import Completeness
from pymc_capture.models.counts.data import count_law, read_counts
from pymc_capture.models.counts.fit import CountFit
from pymc_capture.models.counts.formulas import CountFormulas
from pymc_capture.models.counts.likelihood import CountLikelihood
from pymc_capture.models.counts.specification import CountSpecification
from pymc_capture.models.counts.two_step import TwoStepLikelihood
from pymc_capture.models.missing.gaps import ONE_STEP, Gaps
from pymc_capture.models.missing.specification import OneStep
from pymc_capture.models.mixtures.classes import check_classes
from pymc_capture.tables.individuals import Individuals
from pymc_capture.tables.merging import Merge
from pymc_capture.tables.table import Table, TableLike


def _with_made_up_captures(
    formula: str, people: pd.DataFrame, arguments: dict[str, Any]
) -> pd.DataFrame:
    """Made-up captures of everyone, on which a model can be built for simulation."""
    return people.assign(**{parse_with_response(formula)[0]: 1})


class CountModel(Model[CountFit]):
    """A regression of each individual's number of captures, of which the zeros are never seen.

    The covariates' distribution is left free, by empirical likelihood.

    Parameters
    ----------
    formula : str
        The counts and their covariates, as in "captures ~ age + sex". A formula is code.
    data : DataFrame or path
        One row for each individual seen, or for each kind of individual with ``weights``.
    family : str
        The distribution of the counts. The manual's page on counts lists the families.
    occasions : int
        The number of capture occasions, for a family that has a fixed number.
    inflation : None, "ztoi", "oizt" or "hurdle"
        Allow too many single captures. A share 1 − w is caught exactly once: of the whole
        population under "ztoi", and of those who are caught under "oizt". Under "hurdle" they
        are the only ones caught once, so single captures may also be too few.
    inflation_formula : str, optional
        Covariates of the logit of w, as in "~ age".
    missing : str, optional
        Where covariates have gaps: a formula of the chance that a row is complete, in columns
        without gaps and the count, as in "~ sex + captures". Or "one-step", which needs no such
        formula and uses the incomplete rows, if the covariates without gaps are discrete.
    weights, offset : str, optional
        A column, or an expression of columns: the number of individuals in each row, and a known
        term of the linear predictor, such as "log(days)".
    heterogeneity : None or "normal"
        Add each individual's own normal effect, of standard deviation sigma, to the predictor.
    classes : int
        The number of latent classes. The factor ``latent`` in the formula says how they differ.
    class_formula : str, optional
        Covariates of the class weights, as in "~ sex".

    References
    ----------
    Liu, Li and Qin (2017). Biometrika 104, 527–543.
    Liu, Liu, Li and Zhu (2021). Biometrics 77, 1050–1060.
    Liu, Li, Liu and Zhang (2022). Biometrical Journal, equations 1, 3 and 5.
    Liu, Liu, Li and Zhang (2024). Two-step semiparametric empirical likelihood inference from
        capture–recapture data with missing covariates, section 2.4.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> birds = pc.load_prinia()
    >>> fit = pc.CountModel("captures ~ length + fat", birds, family="binomial", occasions=19).fit()
    >>> [round(x) for x in (fit.N, *fit.interval())]
    [407, 285, 702]
    """

    _fit_type = CountFit
    _placeholder = staticmethod(_with_made_up_captures)
    specification: CountSpecification | OneStep

    def __init__(
        self,
        formula: str,
        data: TableLike,
        *,
        family: str = "poisson",
        occasions: int | None = None,
        inflation: str | None = None,
        inflation_formula: str | None = None,
        missing: str | None = None,
        weights: str | None = None,
        offset: str | None = None,
        heterogeneity: str | None = None,
        classes: int = 1,
        class_formula: str | None = None,
    ) -> None:
        response, terms = parse_with_response(formula)
        if classes != 1 or class_formula is not None:  # One class leaves the name latent free.
            check_classes(classes, terms, class_formula)
        law = count_law(family, inflation, occasions, heterogeneity, classes)
        if inflation_formula is not None and inflation is None:
            raise DataError(f"inflation_formula needs inflation=, one of {quoted(INFLATIONS)}.")
        of_w = parse("1" if inflation_formula is None else inflation_formula, "inflation_formula")
        of_classes = parse("1" if class_formula is None else class_formula, "class_formula")
        table, reserved = Table.of(data), ["latent"] if classes > 1 else []
        check_reserved(terms, reserved, table)
        columns = joined([terms.without(reserved), of_w, of_classes]).columns
        table, frequency, counts, notes = read_counts(
            table, response, law, weights, columns, offset
        )
        seen = float(frequency.sum())
        step = gaps = None
        if missing == ONE_STEP:
            used = [terms.without(reserved), of_w, of_classes]
            used += [] if offset is None else [expression_terms(offset, table, "offset")]
            if gaps := Gaps.of(table, frequency, joined(used), counts[:, None]):
                table, frequency, counts = gaps.filled(), gaps.filled_weights(), counts[gaps.source]
        elif missing is not None:
            step = Completeness(missing, table, counts=response, needed=columns, weights=weights)
            table, frequency, counts = table.where(step.complete), step.weights, step.counts
            step = None if step.complete.all() else step
        formulas, matrices = CountFormulas.of(
            law, table, terms, class_formula, of_w if of_w.columns else None
        )
        offsets = np.broadcast_to(0.0, len(table))
        offsets = offsets if offset is None else evaluate(offset, table, "offset")
        blocks = [*(matrix[::-1] for matrix in matrices), offsets, counts]
        if gaps:
            blocks.append(gaps.filled_points)
        if step:
            step.check_enough(sum(map(len, matrices[classes - 1 :])) + law.predictors)
            completeness = step.chances(law)
            blocks.append(completeness.loadings)

        merge = Merge.if_worthwhile(*blocks)
        merged, counts = merge.total(frequency), merge.pick(counts)
        layout = formulas.layout([*map(merge.pick, matrices)], merge.pick(offsets), counts, merged)
        parts = law, layout.predictors, counts, merged
        search: dict[str, Any] = {"beginnings": layout.starts, "canonical": layout.canonical}
        likelihood = CountLikelihood(*parts, **search, has_gaps=bool(gaps))
        if step:
            likelihood = TwoStepLikelihood(*parts, completeness.pick(merge.first), seen, **search)
        settings: dict[str, Any] = {"family": family, "occasions": occasions, "missing": missing}
        settings |= {"inflation": inflation, "inflation_formula": inflation_formula}
        settings |= {"classes": classes, "class_formula": class_formula}
        settings["heterogeneity"] = heterogeneity
        specification = CountSpecification(
            kind="numbers of captures",
            seen=seen,
            size=likelihood.predictors.size,
            parameters=layout.parameters,
            ordering=layout.ordering,
            rebuild=partial(type(self), formula, offset=offset, **settings),
            notes=[*notes, *(step.notes if step else ())],
            likelihood=likelihood,
            rows=Individuals(table, frequency, merge.kind, columns, terms.declared_factors),
            captures=likelihood.counts,
            formula=formula,
            offset=offset,
            advice=law.family.advice or CountSpecification.advice,
            formulas=formulas,
            layout=layout,
            response=response,
            weights_column=table.find(weights) if weights else table.weights,
            step_one=step,
        )
        self.specification = specification
        if gaps:
            self.specification = OneStep.around(specification, gaps, partial(_counts, response))


def _counts(response: str, table: Table) -> np.ndarray:
    return table.numbers(response)[:, None]
