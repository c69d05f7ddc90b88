"""CountModel: N from the number of times that each individual was caught."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from custom_ops.kernels.wrappers.inflation import INFLATIONS
from pymc_capture.errors import DataError, quoted
from pymc_capture.formulas.design import evaluate, expression_terms
from pymc_capture.formulas.parsing import Terms, check_reserved, joined, parse, parse_with_response
from pymc_capture.models.base import Model
from pymc_capture.models.counts.chances.known import KnownFunction
from pymc_capture.models.counts.completeness import Completeness, check_completeness
from pymc_capture.models.counts.data import CountTable, count_law, read_counts
from pymc_capture.models.counts.fit import CountFit
from pymc_capture.models.counts.formulas import CountFormulas, CountParameterization
from pymc_capture.models.counts.likelihood import CountLikelihood
from pymc_capture.models.counts.specification import CountSpecification
from pymc_capture.models.counts.two_step import TwoStepLikelihood
from pymc_capture.models.missing.gaps import ONE_STEP, Gaps, with_auxiliary
from pymc_capture.models.missing.specification import OneStep
from pymc_capture.models.mixtures.classes import check_classes
from pymc_capture.tables.individuals import Individuals
from pymc_capture.tables.merging import Merge
from pymc_capture.tables.table import Table, TableLike


def _with_made_up_captures(
    formula: str, people: pd.DataFrame, arguments: dict[str, Any]
) -> pd.DataFrame:
    """Give everyone one capture, so that a model can be built on the table for simulation."""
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
    missing : str or function, optional
        Where covariates have gaps: a formula of the chance that a row is complete, in columns
        without gaps and the count, as in "~ sex + captures". Or "one-step", which needs no such
        formula and uses the incomplete rows, if the covariates without gaps are discrete. Or a
        known chance, as a function of the table: ``lambda rows: 1 - 0.5 ** rows["captures"]``.
    completeness : "logistic" or "kernel"
        How a ``missing`` formula is fitted. A kernel assumes no shape, and uses only the formula's
        columns. Its standard errors, and the scale of its interval, come from a bootstrap.
    bandwidth : float, optional
        The kernel's width, in standard deviations of each continuous covariate. With q of them and
        n seen, the default is n^(−1/(q + 2)).
    weights, offset : str, optional
        A column, or an expression of columns: the number of individuals in each row, and a known
        term of the linear predictor, such as "log(days)".
    heterogeneity : None or "normal"
        Add a normal random effect of each individual to the predictor. Its standard deviation is
        sigma.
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
        missing: str | KnownFunction | None = None,
        weights: str | None = None,
        offset: str | None = None,
        heterogeneity: str | None = None,
        classes: int = 1,
        class_formula: str | None = None,
        completeness: str = "logistic",
        bandwidth: float | None = None,
    ) -> None:
        check_completeness(
            isinstance(missing, str) and missing != ONE_STEP, completeness, bandwidth
        )
        response, terms = parse_with_response(formula)
        # With one class, "latent" is an ordinary name that a column may have.
        if classes != 1 or class_formula is not None:
            check_classes(classes, terms, class_formula)
        law = count_law(family, inflation, occasions, heterogeneity, classes)
        if inflation_formula is not None and inflation is None:
            raise DataError(f"inflation_formula needs inflation=, one of {quoted(INFLATIONS)}.")
        w_terms = parse(
            "1" if inflation_formula is None else inflation_formula, "inflation_formula"
        )
        class_terms = parse("1" if class_formula is None else class_formula, "class_formula")

        table = Table.of(data)
        reserved = ["latent"] if classes > 1 else []
        check_reserved(terms, reserved, table)
        covariate_terms = [terms.without(reserved), w_terms, class_terms]
        columns = joined(covariate_terms).columns
        rows = read_counts(table, response, law, weights, columns, offset)
        seen = float(rows.frequency.sum())

        # Either method for missing covariates replaces the rows by ones that have no gaps.
        step_one = gaps = None
        if missing == ONE_STEP:
            rows, gaps = _fill_gaps(rows, covariate_terms, offset)
        elif missing is not None:
            step_one = Completeness(
                missing,
                rows.table,
                counts=response,
                needed=columns,
                weights=weights,
                completeness=completeness,
                bandwidth=bandwidth,
            )
            table, notes = rows.table.where(step_one.complete), [*rows.notes, *step_one.notes]
            rows = CountTable(table, step_one.weights, step_one.counts, notes)
            step_one = None if step_one.complete.all() else step_one

        formulas, matrices = CountFormulas.of(
            law, rows.table, terms, class_formula, w_terms if w_terms.columns else None
        )
        likelihood, parameterization, merge = _merged_likelihood(
            formulas, matrices, rows, offset, seen, gaps, step_one
        )
        rebuild = partial(
            type(self),
            formula,
            offset=offset,
            family=family,
            occasions=occasions,
            missing=missing,
            completeness=completeness,
            bandwidth=bandwidth,
            inflation=inflation,
            inflation_formula=inflation_formula,
            classes=classes,
            class_formula=class_formula,
            heterogeneity=heterogeneity,
        )
        specification = CountSpecification(
            kind="numbers of captures",
            seen=seen,
            size=likelihood.predictors.size,
            parameters=parameterization.parameters,
            ordering=parameterization.ordering,
            rebuild=rebuild,
            notes=list(rows.notes),
            likelihood=likelihood,
            rows=Individuals(
                rows.table, rows.frequency, merge.kind, columns, terms.declared_factors
            ),
            captures=likelihood.counts,
            formula=formula,
            offset=offset,
            advice=law.family.advice or CountSpecification.advice,
            formulas=formulas,
            parameterization=parameterization,
            response=response,
            weights_column=rows.table.find(weights) if weights else rows.table.weights,
            step_one=step_one,
        )
        self.specification = specification
        if gaps:
            read_records = partial(_read_records, response)
            self.specification = OneStep.around(specification, gaps, read_records)


def _fill_gaps(
    rows: CountTable, covariate_terms: list[Terms], offset: str | None
) -> tuple[CountTable, Gaps | None]:
    """For the one-step method, replace each incomplete row by the complete rows it could be.

    A table without gaps is returned as it is, with None.
    """
    if offset is not None:
        covariate_terms = [*covariate_terms, expression_terms(offset, rows.table, "offset")]
    used = with_auxiliary(joined(covariate_terms), rows.table)
    gaps = Gaps.of(rows.table, rows.frequency, used, rows.counts[:, None])
    if gaps is None:
        return rows, None
    filled = CountTable(gaps.filled(), gaps.filled_weights(), rows.counts[gaps.source], rows.notes)
    return filled, gaps


def _merged_likelihood(
    formulas: CountFormulas,
    matrices: Sequence[Array],
    rows: CountTable,
    offset: str | None,
    seen: float,
    gaps: Gaps | None,
    step_one: Completeness | None,
) -> tuple[CountLikelihood, CountParameterization, Merge]:
    """Merge the rows that the model cannot tell apart, and build the likelihood of the result."""
    law = formulas.law
    if offset is None:
        offsets = np.broadcast_to(0.0, len(rows.table))
    else:
        offsets = evaluate(offset, rows.table, "offset")

    # Merge stops once all rows differ, so each intercept, which tells none apart, goes last.
    must_agree = [*(matrix[::-1] for matrix in matrices), offsets, rows.counts]
    if gaps:  # A merged row may not span two support points.
        must_agree.append(gaps.filled_points)
    if step_one:  # Merged rows must have the same probability of being complete.
        # The classes share the main formula's coefficients, so only one of its matrices counts.
        coefficients = sum(map(len, matrices[law.classes - 1 :]))
        step_one.check_enough(coefficients + law.predictors)
        probabilities = step_one.chances(law)
        must_agree.append(probabilities.merge_key)
    merge = Merge.if_worthwhile(*must_agree)

    weights = merge.total(rows.frequency)
    counts = merge.pick(rows.counts)
    merged_matrices = [merge.pick(matrix) for matrix in matrices]
    parameterization = formulas.parameterize(merged_matrices, merge.pick(offsets), counts, weights)
    likelihood: CountLikelihood
    if step_one:
        likelihood = TwoStepLikelihood(
            law,
            parameterization.predictors,
            counts,
            weights,
            probabilities.merged(merge),
            seen,
            starting_values=parameterization.starts,
            canonical=parameterization.canonical,
        )
    else:
        likelihood = CountLikelihood(
            law,
            parameterization.predictors,
            counts,
            weights,
            starting_values=parameterization.starts,
            canonical=parameterization.canonical,
            has_gaps=gaps is not None,
        )
    return likelihood, parameterization, merge


def _read_records(response: str, table: Table) -> np.ndarray:
    """The counts of a simulated table, as the (rows, 1) records that ``Gaps`` takes."""
    return table.numbers(response)[:, None]
