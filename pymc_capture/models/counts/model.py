"""CountModel: N from the number of times that each individual was caught."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from custom_ops.kernels.counts import CountLaw
from pymc_capture.data.counts import check_counts, count_law
from pymc_capture.data.design import Design, Index, Merge, evaluate, frequencies, whiten
from pymc_capture.data.formulas import parse, parse_with_response
from pymc_capture.data.individuals import Individuals
from pymc_capture.data.table import Table, TableLike
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.inference.estimate import CUTOFF_95, Estimate
from pymc_capture.inference.fitting import Climber
from pymc_capture.inference.penalty import Penalty
from pymc_capture.inference.predictors import Predictors
from pymc_capture.inference.quantities import LOG, LOGIT, coefficients
from pymc_capture.models.counts.completeness import Completeness
from pymc_capture.models.counts.em import ExpectationMaximization
from pymc_capture.models.counts.fit import CountFit
from pymc_capture.models.counts.study import CountStudy
from pymc_capture.models.counts.two_step import TwoStepStudy
from pymc_capture.models.existence import check_recaptures
from pymc_capture.models.rows import CountProbability, RowModel
from pymc_capture.results.report import Description

_GAPS = 'Fill in each gap, or model the gaps with missing=, as in missing="~ captures".'
_AT_TOP = {
    "w": "w is on its boundary of 1: the data show no one-inflation, and N is that of the model "
    "without it. The standard errors and intervals still allow for a lower w.",
    "alpha": "alpha is on its boundary of infinity: the counts vary no more than Poisson counts, "
    "and N is that of the Poisson model. The standard errors and intervals still allow for a "
    "finite alpha.",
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
    missing : str, optional
        Where covariates have gaps: a formula of the chance that a row is complete, in columns
        without gaps and the count, as in "~ sex + captures".
    weights, offset : str, optional
        A column, or an expression of columns: the number of individuals in each row, and a known
        term of the linear predictor, such as "log(days)".

    Examples
    --------
    >>> import pymc_capture as pc
    >>> birds = pc.load_prinia()
    >>> fit = pc.CountModel("captures ~ length + fat", birds, family="binomial", occasions=19).fit()
    >>> [round(x) for x in (fit.N, *fit.interval())]
    [407, 285, 702]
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
        missing: str | None = None,
        weights: str | None = None,
        offset: str | None = None,
    ) -> None:
        law = count_law(family, inflation, occasions)
        if inflation_formula is not None and inflation is None:
            raise DataError('inflation_formula needs inflation="ztoi" or "oizt".')
        self._arguments = {"formula": formula, "family": family, "occasions": occasions}
        self._arguments |= {"inflation": inflation, "inflation_formula": inflation_formula}
        self._arguments |= {"missing": missing, "weights": weights, "offset": offset}
        self._response, terms = parse_with_response(formula)
        formulas = [terms]
        if inflation_formula is not None and str(inflation_formula).strip("~ ") != "1":
            formulas.append(parse(inflation_formula, "inflation_formula"))
        columns = list(dict.fromkeys(name for terms in formulas for name in terms.columns))
        if self._response in columns:
            raise DataError(f"{self._response!r} is the count, so it cannot also be a covariate.")
        table, frequency = frequencies(Table.of(data), weights)
        counts = evaluate(self._response, table, "formula")
        check_counts(table, self._response, counts, law)
        self._seen, self._count_parameters = float(frequency.sum()), law.predictors

        step = None
        if missing is not None:
            step = Completeness(
                missing, table, counts=self._response, needed=columns, weights=weights
            )
            table, frequency, counts = table.where(step.complete), step.weights, step.counts
        self._step_one = step = None if step is None or step.complete.all() else step
        self._designs = [Design.of(terms, table, _GAPS) for terms in formulas]
        offsets = (
            np.broadcast_to(0.0, len(table))
            if offset is None
            else evaluate(offset, table, "offset")
        )
        blocks = [*(design.matrix[::-1] for design in self._designs), offsets, counts]
        if step:
            step.check_enough(sum(len(design.names) for design in self._designs) + law.predictors)
            chances, self._notes = step.chances(law), step.notes
            blocks.append(chances.loadings)

        merge = Merge.if_worthwhile(*blocks)
        merged, self._captures = merge.total(frequency), merge.pick(counts)
        predictors = Predictors.stacked(self._whitened(law, merge, merged), merge.pick(offsets))
        parts = (law, predictors, self._captures, merged)
        self._study = (
            TwoStepStudy(*parts, chances.pick(merge.first), self._seen)
            if step
            else CountStudy(*parts)
        )
        self._designs = [design.recipe() for design in self._designs]
        self._rows = Individuals(table, frequency, merge.kind, columns)
        if law.family.shapes:
            self._advice = (
                "A negative binomial with alpha near 0 can hide any number of individuals. Try "
                'family="geometric", one-inflation, or penalized=True.'
            )

    def _whitened(self, law: CountLaw, merge: Merge, weights: Array) -> list[Array]:
        """Each predictor's design. This also names the parameters."""
        (main, to_user), *of_w = [
            whiten(merge.pick(d.matrix), weights, d.names) for d in self._designs
        ]
        scalars = [(name, LOG) for name in law.family.shapes]
        scalars += [("w", LOGIT)] * (law.inflation is not None and not of_w)
        blocks = [
            main,
            *[np.ones((1, len(weights)))] * len(scalars),
            *(matrix for matrix, _ in of_w),
        ]
        size = sum(map(len, blocks))
        parameters = coefficients(self._designs[0].names, to_user, 0, size)
        for place, (name, link) in enumerate(scalars, len(main)):
            (scalar,) = coefficients([name], np.eye(1), place, size, link)
            parameters.append(replace(scalar, at_top=_AT_TOP.get(name)))
        if of_w:
            names = [f"w[{name}]" for name in self._designs[1].names]
            parameters += coefficients(names, of_w[0][1], len(main) + len(scalars), size)
        self._set_parameters(parameters, size)
        return blocks

    def _check_existence(self) -> None:
        law, design = self._study.law, self._study.predictors.designs[0]
        if self._step_one and self._captures.max() == 1 < self._step_one.all_counts.max():
            raise EstimationError(
                "There are too few complete rows: none of them was seen more than once. Leave the "
                "covariate with gaps out of the model."
            )
        check_recaptures(design, self._captures, law.occasions or math.inf, self._rows)
        if law.inflation and law.occasions == 2:
            raise EstimationError(
                "With two occasions, one-inflation cannot be told from a lower capture "
                "probability, so N is not identified. Use inflation=None."
            )

    def _estimate(self, method: str, penalized: bool, algorithm: str, N: float | None) -> Estimate:
        estimate = super()._estimate(method, penalized, algorithm, N)
        if penalized and N is None and self._study.law.family.shapes and not self._bounds_size():
            estimate.notes.append(
                "Without the penalty the data do not bound N under this model, so the upper limit "
                "comes from the penalty alone. Do not rely on it."
            )
        return estimate

    def _bounds_size(self) -> bool:
        try:
            plain = super()._estimate("full", False, "newton", None)
            return math.isfinite(plain.profile("N").limit(1, CUTOFF_95))
        except EstimationError:
            return False

    def _climber(self, algorithm: str, penalty: Penalty | None) -> Climber | None:
        if algorithm == "em" and self._step_one:
            raise DataError('The EM algorithm is for complete data. Use algorithm="newton".')
        return ExpectationMaximization(self._study, penalty) if algorithm == "em" else None

    @property
    def _everyone(self) -> Individuals:
        return self._step_one.rows if self._step_one else self._rows

    def _draw(self, theta: Array, rows: Index, rng: np.random.Generator) -> pd.DataFrame:
        study, table = self._study, self._rows.table
        counts = study.law.draw(study.predictors.at(theta)[:, self._rows.kind[rows]], rng)
        rows, counts = rows[counts > 0], counts[counts > 0]
        frame = table.frame.iloc[rows].reset_index(drop=True)
        frame[table.column(self._response).name] = counts.astype(int)
        if weights := self._arguments["weights"]:
            frame = frame.drop(columns=[table.find(weights)], errors="ignore")
        if self._step_one:
            lost = rng.random(len(rows)) > study.complete(self._rows.kind[rows], counts)
            for name in map(table.find, self._step_one.gapped):
                frame[name] = frame[name].mask(lost)
        return frame

    def _log_never_seen(self, theta: Array, table: Table) -> Array:
        law, user = self._study.law, np.array([q.linked(theta).value for q in self._parameters])
        main, *of_w = (design.for_table(table) for design in self._designs)
        blocks = [main, *[np.ones((1, len(table)))] * (law.predictors - 1 - len(of_w)), *of_w]
        offset = self._arguments["offset"]
        predictors = Predictors.stacked(
            blocks, evaluate(offset, table, "offset") if offset else 0.0
        )
        return law.log_pmf(predictors.at(user), np.zeros(len(table)))[0]

    def _penalty(self) -> Penalty:
        step = self._step_one
        return Penalty.of(step.all_counts, step.all_weights) if step else super()._penalty()

    def _count_probability(self, theta: Array) -> CountProbability:
        return self._study.count_probability(theta)

    def _describe(self, estimate: Estimate) -> Description:
        law = self._study.law
        details = [f"{law.family.title} counts"]
        details += [f"{law.occasions:.0f} occasions"] * bool(law.occasions)
        details += [f"one-inflated ({law.inflation})"] * bool(law.inflation)
        details += [f"offset {self._arguments['offset']}"] * bool(self._arguments["offset"])
        legend = [f"Coefficients are on the {law.family.scale}."]
        if law.inflation:
            whom = "of the population" if law.inflation == "ztoi" else "of those caught"
            legend.append(f"A share 1 - w {whom} is caught once and never again.")
            legend += ["Each w[...] is on the logit of w."] * ("w" not in estimate.values)
        title = f"Model: {self._arguments['formula']} ({', '.join(details)})"
        if not (step := self._step_one):
            return Description(title, legend=legend)
        steps = (
            f"Two steps: {step.weights.sum():,.0f} of the {step.seen:,} seen have complete rows. "
            f"The ratio statistic of N has the scale {estimate.ratio_scale('N'):.3f}."
        )
        heading = f"Step one, the logit of a row being complete: {step.formula}"
        table = step.summary().rename(columns={"se": "std. error"})
        return Description(title, [steps], legend, [(heading, table)])

    def _assumptions(self) -> list[str]:
        law = self._study.law
        own = [f"An individual's number of captures has a {law.family.title} distribution."]
        if law.inflation:
            own.append(
                "Some individuals are caught once and never again. Capture does not change the "
                "others."
            )
        else:
            own.append("Being caught does not change the chance of being caught again.")
        if self._step_one:
            own.append(
                f"Whether a row is complete depends on {self._step_one.formula.strip('~ ')} alone, "
                "and not on the values that are missing."
            )
        return super()._assumptions() + own

    def _prior_centre(self) -> Array:
        return self._study.level(1.0)

    def _potential(self, N: Any, theta: Any) -> None:
        from pymc_capture.bayes.counts import count_potential
        from pymc_capture.bayes.potentials import predictor_tensor

        study = self._study
        predictors = predictor_tensor(study.predictors, theta)
        count_potential("captures", N, predictors, study)
