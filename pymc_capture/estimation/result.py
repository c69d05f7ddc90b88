"""PopulationEstimate: what pc.estimate returns."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_capture import wiring
from pymc_capture.errors import DataError, EstimationError, recorded_warnings, warn
from pymc_capture.estimation.allowance import ALLOWANCES, allowance_for, plausible_range
from pymc_capture.estimation.data.capture_table import CaptureTable
from pymc_capture.estimation.data.reading import column_names
from pymc_capture.estimation.description import (
    COMPLETENESS,
    GROUPS,
    READING,
    describe_completeness,
    describe_estimate,
    describe_groups,
    describe_reading,
    estimate_warnings,
    without_advice,
)
from pymc_capture.estimation.holdout import holdout
from pymc_capture.estimation.layouts.calls import Call
from pymc_capture.estimation.layouts.roles import column_roles
from pymc_capture.estimation.parts.shares import Subpopulations
from pymc_capture.estimation.parts.splitting import completeness, subpopulations
from pymc_capture.estimation.procedure import Procedure
from pymc_capture.estimation.study import Study
from pymc_capture.estimation.verdict import verdict
from pymc_capture.estimation.weighed import WeighedModels
from pymc_capture.report.blocks import Block, Report
from pymc_capture.report.html import as_html
from pymc_capture.report.text import as_text
from pymc_capture.results.fit import Fit, unadvised_checks
from pymc_capture.results.result import Result, path_may_come_first, titled
from pymc_capture.results.values import Interval, to_json_types

_MODELS_KEPT = 20  # by to_dict


class PopulationEstimate(Result):
    """The result of ``pc.estimate``. Print it for a report.

    Attributes
    ----------
    N, se : float
        The estimated population size and its standard error.
    n : int
        The number of individuals seen.
    chao_bound : float
        Chao's lower bound for N. It holds however individuals differ, but is too high if capture
        makes some of them shy.
    default_allowance : float
        The allowance that ``plausible_range`` uses unless it is given another. It depends on the
        kind of data.
    method : str
        The method that was given to ``pc.estimate``.
    posterior : InferenceData, DataTree or None
        For "lcmcr", the draws of ``N`` and ``alpha`` in ArviZ's container. The attributes of its
        posterior group hold N's ``r_hat`` and ``ess_bulk``.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> pc.estimate(pc.load_kosovo(), lists=["ABA", "EXH", "HRW", "OSCE"], weights="freq").n
    4400
    """

    default_allowance = ALLOWANCES["lists"]  # An instance has that of its kind of data.

    def __init__(
        self,
        records: CaptureTable,
        method: str,
        answer: WeighedModels,
        again: Procedure,
        *,
        study: Study,
    ) -> None:
        self.study = study  # the user's table, and how it was read
        self.records = records  # the checked data
        self.answer = answer  # the models, their weights and the distribution of N
        self.procedure = again  # applies the same method to another table
        self._subpopulations: dict[tuple[str, ...], tuple[Subpopulations, list[str]]] = {}
        self.N = float(answer.N)
        self.n = records.seen
        self.chao_bound = records.seen + records.chao_unseen
        self.default_allowance = ALLOWANCES[records.kind]
        self.method = method
        self.posterior = answer.posterior

    @property
    def verdict(self) -> str:
        """The sentences that open the report: the number, how far to trust it, and why.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> result = pc.estimate(pc.load_prinia(), counts="captures", occasions=19)
        >>> "To choose, you need to know whether" in result.verdict
        True
        """
        return verdict_at(self, 0.95, None)

    @property
    def explanations(self) -> pd.DataFrame:
        """N under each explanation of the records that fits, the likeliest first.

        The columns are the ``explanation`` in words, its ``weight``, and its ``N`` with the
        ``lower`` and ``upper`` 95% limits. For lists there are two: with and without the term on
        which N depends most. Only the default method has explanations.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> result = pc.estimate(pc.load_prinia(), counts="captures", occasions=19)
        >>> result.explanations["explanation"][0]
        'some are caught once and never again'
        """
        rows = [
            (rival.condition, rival.weight, rival.N, *rival.distribution.interval(0.95))
            for rival in self.answer.explanations
        ]
        return pd.DataFrame(rows, columns=["explanation", "weight", "N", "lower", "upper"])

    @property
    def se(self) -> float:
        """The standard error of N, taken as half the width of the 68% interval.

        It allows for the choice of model, as the interval does. N is usually skewed, so quote the
        interval, and not N ± 2 se.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> lists = ["ABA", "EXH", "HRW", "OSCE"]
        >>> round(pc.estimate(pc.load_kosovo(), lists=lists, weights="freq").se, -2)
        3300.0
        """
        distribution = self.answer.distribution
        lower, upper = distribution.quantile(-1), distribution.quantile(1)  # at normal scores of ±1
        return (upper - lower) / 2 if math.isfinite(upper) else math.inf

    def interval(self, level: float = 0.95) -> Interval:
        """An interval for N that allows for sampling error and for the choice of model.

        Parameters
        ----------
        level : float
            The confidence level, such as 0.95.

        Returns
        -------
        Interval

        Examples
        --------
        >>> import pymc_capture as pc
        >>> lists = ["ABA", "EXH", "HRW", "OSCE"]
        >>> result = pc.estimate(pc.load_kosovo(), lists=lists, weights="freq")
        >>> [round(x, -2) for x in result.interval(0.9)]
        [9100.0, 22500.0]
        """
        return self.answer.distribution.interval(level)

    def plausible_range(self, level: float = 0.95, allowance: float | None = None) -> Interval:
        """The interval, widened for biases that the data cannot show. Not a confidence interval.

        No data can show how those who were never seen differ from the rest. The allowance for
        that is an error in the log of the number unseen. For histories and counts it reaches mostly
        upwards, and the range also takes in Chao's bound.

        Parameters
        ----------
        level : float
            The level of the interval that is widened.
        allowance : float, optional
            The standard deviation of that error. 0 gives the interval. Lists, histories and counts
            each have a default, which was calibrated on real studies whose N is known.

        Returns
        -------
        Interval

        References
        ----------
        Binette and Steorts (2022). Journal of the Royal Statistical Society A 185, 640–676.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> lists = ["ABA", "EXH", "HRW", "OSCE"]
        >>> result = pc.estimate(pc.load_kosovo(), lists=lists, weights="freq")
        >>> [round(x, -2) for x in result.plausible_range()]
        [7200.0, 30100.0]
        >>> result.plausible_range(allowance=0) == result.interval()
        True
        """
        return plausible_range(self.records, self.answer.distribution, level, allowance)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """N with its standard error and interval, in the layout of ``fit.summary()``.

        The models have no other parameter in common. ``result.best.summary()`` has the best one's.

        Parameters
        ----------
        level : float
            The confidence level, such as 0.95.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> lists = ["ABA", "EXH", "HRW", "OSCE"]
        >>> pc.estimate(pc.load_kosovo(), lists=lists, weights="freq").summary().round(-2)
           estimate      se   lower    upper
        N   11900.0  3300.0  8700.0  23700.0
        """
        row = self.N, self.se, *self.interval(level)
        return pd.DataFrame([row], ["N"], ["estimate", "se", "lower", "upper"])

    def profile(self, values: Sequence[float] | None = None) -> pd.DataFrame:
        """How far each value of N lies from the estimate, on the scale of a ratio statistic.

        The ``ratio`` at N is z², where z is the normal quantile of the interval that ends at N. So
        the 95% interval contains every N whose ``ratio`` is below 3.84. The ratio stops at 36,
        which is six standard errors.

        Parameters
        ----------
        values : list of float, optional
            The values of N. By default they span the 99% interval.

        Returns
        -------
        pandas.DataFrame
            ``N``, and the ``ratio`` at each.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> lists = ["ABA", "EXH", "HRW", "OSCE"]
        >>> result = pc.estimate(pc.load_kosovo(), lists=lists, weights="freq")
        >>> result.profile(result.interval())["ratio"].round(2).tolist()
        [3.84, 3.84]
        """
        distribution = self.answer.distribution
        sizes = distribution.grid() if values is None else np.atleast_1d(np.asarray(values, float))
        if not (sizes >= self.n).all():
            raise DataError(f"Each value of N must be at least the {self.n:,} seen.")
        return pd.DataFrame({"N": sizes, "ratio": distribution.scores_of(sizes) ** 2})

    @property
    def models(self) -> pd.DataFrame:
        """Every model that was tried, best first.

        The columns are ``formula``, the model's other ``arguments``, its ``N`` with the
        ``lower`` and ``upper`` 95% limits, and its ``weight``. ``problem`` is empty, or says why
        the model was left out. A choice among list models adds ``deviance`` and ``df``.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> lists = ["ABA", "EXH", "HRW", "OSCE"]
        >>> models = pc.estimate(pc.load_kosovo(), lists=lists, weights="freq").models
        >>> len(models), round(float(models["weight"].sum()), 6)
        (210, 1.0)
        """
        return self.answer.models

    @cached_property
    def best(self) -> Fit | None:
        """The Fit of the first of ``models``. It is None for "lcmcr".

        The model is fitted by the full likelihood for "average", and by the conditional one
        otherwise. The fit has no priors, so for an average its N differs from that in ``models``.
        A model of histories or counts that has no estimate without them gives way to the next.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> lists = ["ABA", "EXH", "HRW", "OSCE"]
        >>> table = pc.load_kosovo()
        >>> result = pc.estimate(table, lists=lists, weights="freq", method="bic", replicates=0)
        >>> round(result.best.N), round(result.best.deviance, 1)
        (10357, 9.3)
        """
        return self.answer.candidates.best()

    def checks(self) -> pd.DataFrame:
        """The checks of the best model, or for "lcmcr" of the sampler's convergence.

        A failure is described without advice, since the other models have been tried already.

        Returns
        -------
        pandas.DataFrame
            A row for each check, in the layout of ``fit.checks()``.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> lists = ["ABA", "EXH", "HRW", "OSCE"]
        >>> pc.estimate(pc.load_kosovo(), lists=lists, weights="freq").checks().loc["fit", "status"]
        'pass'
        """
        return self._checks.copy()

    @cached_property
    def _checks(self) -> pd.DataFrame:
        if self.answer.checks is not None:
            return self.answer.checks
        if (checks := self.answer.candidates.checks()) is not None:
            return without_advice(checks)
        try:
            assert self.best is not None
            return without_advice(unadvised_checks(self.best))
        except EstimationError as error:
            # List models are averaged with priors, and ``best`` is refitted without them.
            message = f"The best model has an estimate only through its priors. {error}"
            check = {"status": "fail", "pvalue": math.nan, "message": message}
            return pd.DataFrame([check], pd.Index(["boundary"], name="check"))

    def abundance(
        self, by: str | Sequence[str], level: float = 0.95, allowance: float | None = None
    ) -> pd.DataFrame:
        """The size of each group, with its interval and its plausible range. The sizes sum to N.

        The shares come from the averaged models, each of which here lets the groups differ in how
        easily they are caught. A row whose group is blank is shared among the groups, so ``seen``
        is then an expected number, rounded.

        Parameters
        ----------
        by : str or list of str
            The columns that make the groups, each with up to 20 values. If they are not among the
            ``covariates``, N does not allow for them, and you are warned where that matters.
        level, allowance : float
            As in ``plausible_range``.

        Returns
        -------
        pandas.DataFrame
            By group: ``seen``, ``N``, ``lower``, ``upper``, ``plausible_lower`` and
            ``plausible_upper``.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> result = pc.estimate(pc.load_deer_mice(), covariates="sex")
        >>> sexes = result.abundance("sex")
        >>> sexes["seen"].tolist(), round(float(sexes["N"].sum() / result.N), 6)
        ([21, 17], 1.0)
        """
        plausible = self.plausible_range(level, allowance)
        names = tuple(dict.fromkeys(column_names("by", by)))
        if names not in self._subpopulations:
            self._subpopulations[names] = subpopulations(
                self.study, self.procedure, self.answer, names
            )
        groups, notes = self._subpopulations[names]
        for note in notes:
            warn(note)
        return groups.table(self.N, self.answer.distribution, level, plausible)

    def completeness(self, level: float = 0.95) -> pd.DataFrame:
        """The share of the population that is on each list, or was caught on each occasion.

        The number seen is known, so the limits are those of N, turned round.

        Parameters
        ----------
        level : float
            The confidence level, such as 0.95.

        Returns
        -------
        pandas.DataFrame
            By list or occasion: ``seen``, ``share``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> pc.estimate(pc.load_kosovo()).completeness().loc["OSCE"].round(2).tolist()
        [1786.0, 0.15, 0.08, 0.21]
        """
        return completeness(self.records, self.answer, level)

    def holdout(self, level: float = 0.95, allowance: float | None = None) -> pd.DataFrame:
        """Take each list as a population of known size, and estimate it from the other lists.

        This shows how the same method fares on your own lists. It needs three or more.

        Parameters
        ----------
        level, allowance : float
            As in ``plausible_range``.

        Returns
        -------
        pandas.DataFrame
            By list: its size (``truth``), how many of it the others have ``seen``, ``N``,
            ``lower``, ``upper``, ``plausible_lower``, ``plausible_upper``, whether the truth is
            ``in_interval`` and ``in_range``, and any ``problem``.

        References
        ----------
        Binette and Steorts (2022). Journal of the Royal Statistical Society A 185, 640–676.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> lists = ["ABA", "EXH", "HRW", "OSCE"]
        >>> table = pc.estimate(pc.load_kosovo(), lists=lists, weights="freq").holdout()
        >>> table["in_interval"].tolist(), table["in_range"].tolist()
        ([False, True, True, True], [True, True, True, True])
        """
        allowance = allowance_for(self.records, level, allowance)
        return holdout(self.records, self.procedure, level, allowance)

    def to_dict(self, level: float = 0.95, allowance: float | None = None) -> dict[str, Any]:
        """The result in plain types: what the command's ``--json`` prints, and the form to keep.

        Parameters
        ----------
        level, allowance : float
            As in ``plausible_range``.

        Returns
        -------
        dict
            ``N``, ``se``, ``lower``, ``upper``, ``plausible_lower``, ``plausible_upper``,
            ``chao_bound``, ``level``, ``allowance``, ``n``, the ``verdict``, ``method``, its
            ``basis`` in words, ``explanations``, the 20 leading ``models``, ``checks``,
            ``completeness``, ``warnings``, the ``columns`` by their use, and ``details`` of the
            data. A number that is unbounded or undefined is None.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> lists = ["ABA", "EXH", "HRW", "OSCE"]
        >>> kept = pc.estimate(pc.load_kosovo(), lists=lists, weights="freq").to_dict()
        >>> kept["plausible_lower"] < kept["lower"] < kept["N"]
        True
        """
        allowance = allowance_for(self.records, level, allowance)
        interval, plausible = self.interval(level), self.plausible_range(level, allowance)
        result: dict[str, Any] = {"N": self.N, "se": self.se, **interval._asdict()}
        result |= {"plausible_lower": plausible.lower, "plausible_upper": plausible.upper}
        result |= {"chao_bound": self.chao_bound, "level": level, "allowance": allowance}
        result |= {"n": self.n, "verdict": verdict_at(self, level, allowance)}
        result |= {"method": self.method, "basis": self.answer.basis}
        result["explanations"] = self.explanations.to_dict("records")
        result["models"] = self.models.head(_MODELS_KEPT).to_dict("records")
        result["checks"] = self.checks().to_dict("index")
        if self.records.kind != "counts":
            result["completeness"] = self.completeness(level).to_dict("index")
        result["columns"] = column_roles(self.study.table, self.study.layout)
        result["details"] = list(self.records.details)
        result["warnings"] = estimate_warnings(self.records, self.answer, level)
        return to_json_types(result)

    @path_may_come_first
    def report(
        self,
        level: float = 0.95,
        allowance: float | None = None,
        *,
        warnings: bool = True,
        path: str | os.PathLike[str] | None = None,
        title: str | None = None,
        by: str | Sequence[str] | None = None,
    ) -> str:
        """The text that ``print(result)`` shows. ``report("voles.html")`` also writes a page.

        Parameters
        ----------
        level, allowance : float
            As in ``plausible_range``.
        warnings : bool
            Whether to include the warnings in the text. A page always has them.
        path : str or path, optional
            The .html file to write. It may be given first, and the title second.
        title : str, optional
            The heading.
        by : str or list of str, optional
            Columns whose groups are reported too, as in ``abundance``.

        Returns
        -------
        str

        Examples
        --------
        >>> import pymc_capture as pc
        >>> lists = ["ABA", "EXH", "HRW", "OSCE"]
        >>> result = pc.estimate(pc.load_kosovo(), lists=lists, weights="freq")
        >>> "90% interval        9,083 to 22,484" in result.report(0.9)
        True
        """
        with recorded_warnings(then_issue=True) as of_groups:
            groups = None if by is None else self.abundance(by, level, allowance)
        notes = [*estimate_warnings(self.records, self.answer, level), *of_groups]
        if path is not None:
            wiring.write_estimate_page(self, path, title, level, allowance, notes, groups)
        return titled(as_text(describe(self, level, allowance, notes * warnings, groups)), title)

    def __repr__(self) -> str:
        return f"<PopulationEstimate: N = {self.N:,.0f} from {self.n:,} seen>"

    def _repr_html_(self) -> str:
        return as_html(describe(self, 0.95, None))

    @property
    def _title(self) -> str:
        return f"pc.estimate ({self.method})"


def verdict_at(result: PopulationEstimate, level: float, allowance: float | None) -> str:
    """The verdict at any level and allowance."""
    plausible = result.plausible_range(level, allowance)
    return verdict(result.records, result.answer, result.checks(), level, plausible)


def describe(
    result: PopulationEstimate,
    level: float,
    allowance: float | None,
    notes: list[str] | None = None,
    groups: pd.DataFrame | None = None,
) -> Report:
    """Build the report of a result. ``notes``, if given, replace its warnings.

    ``groups`` is a table of ``abundance``.
    """
    allowance = allowance_for(result.records, level, allowance)
    if notes is None:
        notes = estimate_warnings(result.records, result.answer, level)
    report = describe_estimate(
        result.records, result.answer, result.checks(), notes, level, allowance
    )
    sections: dict[str, Sequence[Block]] = {}
    if groups is not None:
        sections[GROUPS] = [describe_groups(groups, level)]
    if result.records.kind == "lists":
        sections[COMPLETENESS] = [describe_completeness(result.completeness(level), level)]
    sections |= report.sections
    if result.study.is_worked_out:
        sections[READING] = describe_reading(result.study, Call.for_python)
    return replace(report, sections=sections)
