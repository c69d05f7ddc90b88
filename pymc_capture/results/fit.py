"""Fit: an estimate of N, with its intervals, tests and report."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from numbers import Real
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd
import scipy

from pymc_capture import wiring
from pymc_capture.contract import Checks, Description, Model, Spatial
from pymc_capture.errors import DataError, EstimationError, check_choice, warn
from pymc_capture.inference.estimate import Estimate, Options
from pymc_capture.results.checks.advice import Adviser
from pymc_capture.results.checks.verdicts import Verdict, run_checks, tabulate
from pymc_capture.results.diagnostics import cautions
from pymc_capture.results.intervals import default_method, find_interval, size_interval
from pymc_capture.results.joint import joint_test
from pymc_capture.results.result import Result, path_may_come_first, titled
from pymc_capture.results.unseen import UNSEEN, unseen_estimate
from pymc_capture.results.values import Interval, TestResult, to_json_types


class Fit(Result):
    """The result of ``model.fit()`` or ``pc.fit_mle``. Print it for a report.

    Attributes
    ----------
    N, se : float
        The estimated population size and its standard error.
    n : int
        The number of individuals seen.
    params : pandas.Series
        The other parameters, on the scale of the user's data.
    loglik, aic, bic : float
        The maximized log-likelihood, with every constant and any penalty, and its AIC and BIC.
        BIC takes the number seen as the sample size.
    trace : numpy.ndarray
        The log-likelihood at each iteration of ``algorithm="em"`` or ``"scoring"``.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> fit = pc.CountModel("captures ~ age", pc.load_netherlands("age"), weights="freq").fit()
    >>> round(fit.N), fit.n
    (7539, 1880)
    """

    # The values of ``kind`` that ``goodness_of_fit`` and ``residuals`` accept.
    _kinds_of_cell: tuple[str, ...] = ("captures",)

    def __init__(
        self,
        estimate: Estimate,
        description: Description,
        model: Model | None = None,
        *,
        sampler: Callable[..., Any] | None = None,
    ):
        self._sampler = sampler  # samples the user's PyMC model, in a fit from fit_mle
        self.estimate = estimate
        self.description = description
        self.model = model
        self.specification = model.specification if model else None
        self.N = estimate.N
        self.n = round(estimate.seen)
        self.loglik, self.aic = estimate.loglik, estimate.aic
        self.bic = self.aic + estimate.free_parameters * (math.log(estimate.seen) - 2)
        self.trace = np.array(estimate.trace)

    @cached_property
    def params(self) -> pd.Series:
        """The parameters other than N, on the scale of the user's data.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> fit.params.round(2).to_dict()
        {'Intercept': -1.34, 'length': 0.3, 'fat': 1.47}
        """
        return pd.Series(self.estimate.values, name="estimate", dtype=float).iloc[1:]

    @property
    def se(self) -> float:
        """The standard error of N.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> round(fit.N), round(fit.se)
        (423, 95)
        """
        return self.estimate.standard_error(self.estimate.size_name)

    @cached_property
    def _unseen(self) -> Estimate:
        """The estimate of ``unseen_probability``, with its standard error."""
        return unseen_estimate(self.specification, self.estimate)

    @property
    def unseen_probability(self) -> float:
        """The share of the population that is never seen: α in the papers, and close to 1 − n/N.

        ``summary`` gives its standard error and interval.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> round(fit.unseen_probability, 2)
        0.64
        """
        return self._unseen.values[UNSEEN]

    def covariance(self) -> pd.DataFrame:
        """The large-sample covariance of N and the parameters.

        Returns
        -------
        pandas.DataFrame
            A row and a column for N and for each parameter.

        References
        ----------
        Liu, Li, Liu and Zhang (2022). Biometrical Journal, Theorem 2.3.
        Liu, Liu, Li and Zhang (2024). Two-step semiparametric empirical likelihood inference from
            capture–recapture data with missing covariates, Theorem 1.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> round(fit.covariance().loc["N", "N"] ** 0.5), round(fit.se)
        (95, 95)
        """
        names = list(self.estimate.values)
        return pd.DataFrame(self.estimate.covariance.actual, names, names, copy=True)

    def interval(
        self,
        level: float = 0.95,
        method: str | None = None,
        alternative: str = "two-sided",
        *,
        parameter: str | None = None,
    ) -> Interval:
        """A confidence interval for N, or for the named parameter.

        Parameters
        ----------
        level : float
            The confidence level, such as 0.95.
        method : "profile", "lognormal" or "wald", optional
            By default the profile where the likelihood has the quantity in it, and otherwise the
            log-normal for N.
        alternative : "two-sided", "greater" or "less"
            Both limits, the lower alone, or the upper alone.
        parameter : str, optional
            A name in ``fit.params``, or "unseen_probability". By default N.

        Returns
        -------
        Interval

        References
        ----------
        Liu, Li and Qin (2017). Biometrika 104, 527–543.
        Chao (1987). Biometrics 43, 783–791.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> [round(x) for x in fit.interval()]
        [295, 732]
        >>> round(fit.interval(0.9, alternative="greater").lower)
        329
        >>> [round(x, 2) for x in fit.interval(parameter="fat")]
        [0.85, 2.21]
        """
        estimate = self.estimate
        if parameter == UNSEEN and UNSEEN not in estimate.values:
            check_choice(f"For {UNSEEN}, method", method, (None, "wald"))
            estimate, method = self._unseen, "wald"
        name = estimate.named(parameter)
        interval, notes = find_interval(estimate, name, level, method, alternative)
        for note in notes:
            warn(note)
        return interval

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """N, each parameter and ``unseen_probability``, with its standard error and interval.

        N has its default interval. The others have Wald intervals, taken on the log or logit
        scale where their range is bounded.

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
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> fit.summary().round(2)
                            estimate     se   lower   upper
        N                     423.39  94.85  295.31  731.85
        Intercept              -1.34   0.32   -1.97   -0.70
        length                  0.30   0.11    0.07    0.52
        fat                     1.47   0.34    0.79    2.14
        unseen_probability      0.64   0.08    0.48    0.78
        """
        estimate = self.estimate
        rows = {}
        for name, value in estimate.values.items():
            limits = Interval(math.nan, math.nan)
            if name != estimate.size_name or not estimate.size_is_fixed:
                # A population size has its default interval, and any other quantity Wald's.
                method = None if estimate.links[name].name == "unseen" else "wald"
                with suppress(EstimationError):
                    limits = self.interval(level, method, parameter=name)
            rows[name] = (value, estimate.standard_error(name), *limits)
        rows.setdefault(UNSEEN, self._unseen_summary_row(level))
        return pd.DataFrame(list(rows.values()), list(rows), ["estimate", "se", "lower", "upper"])

    def _unseen_summary_row(self, level: float) -> tuple[float, float, float, float]:
        """The estimate, standard error and limits of ``unseen_probability``, for ``summary``."""
        limits = Interval(math.nan, math.nan)
        with suppress(EstimationError):
            limits = find_interval(self._unseen, UNSEEN, level, "wald", "two-sided")[0]
        return self.unseen_probability, self._unseen.standard_error(UNSEEN), *limits

    def profile(
        self, values: Sequence[float] | None = None, *, parameter: str | None = None
    ) -> pd.DataFrame:
        """The ratio statistic at each value of N, or of the named parameter.

        The default values span the 99% interval. In a two-step fit the statistic is scaled, as it
        is for the interval, so that it can always be compared with χ² on one degree of freedom.

        Parameters
        ----------
        values : list of float, optional
        parameter : str, optional
            A name in ``fit.params``. By default N.

        Returns
        -------
        pandas.DataFrame
            The values, and the ``ratio`` at each.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> fit.profile([300, 400, 700]).round(2)
               N  ratio
        0  300.0   3.44
        1  400.0   0.07
        2  700.0   3.34
        """
        name = self.estimate.named(parameter)
        if values is None:
            grid = self._profile_grid(name)
        else:
            grid = np.atleast_1d(np.asarray(values, float))
        return pd.DataFrame({name: grid, "ratio": self.estimate.ratios(name, grid)})

    def ratio_test(self, parameter: str | Mapping[str, float], value: float = 0.0) -> TestResult:
        """The likelihood ratio test that N or a parameter has a given value, or that several do.

        At an end of the parameter's range (w = 1, say) the p-value comes from an even mixture of
        χ² on 0 and 1 degrees of freedom.

        Parameters
        ----------
        parameter : str or dict
            "N", "unseen_probability", or a name in ``fit.params``. A dict from such names to values
            tests them jointly, with a degree of freedom for each.
        value : float
            The value of a single name under the null hypothesis.

        Returns
        -------
        TestResult

        References
        ----------
        Liu, Liu, Li and Qin (2018). Journal of the Royal Statistical Society B 80, 995–1014,
            Theorems 3.1 and 3.3.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> print(fit.ratio_test("length"))
        Ratio test of length = 0: statistic 6.78 on 1 df, p = 0.0092
        >>> print(fit.ratio_test({"N": 400, "fat": 1}))
        Ratio test of N = 400, fat = 1: statistic 3.43 on 2 df, p = 0.18
        """
        hypothesis = parameter if isinstance(parameter, Mapping) else {parameter: value}
        if isinstance(parameter, Mapping) and value != 0:
            raise DataError("A dict holds its own values, so leave value out.")
        if len(hypothesis) != 1 or (UNSEEN in hypothesis and UNSEEN not in self.estimate.values):
            return joint_test(self.specification, self.estimate, hypothesis)
        ((parameter, value),) = hypothesis.items()
        name = self.estimate.named(parameter)
        statistic = float(self.estimate.ratios(name, np.array([value], float))[0])
        pvalue = math.erfc(math.sqrt(statistic / 2))  # the upper tail of χ² on 1 df
        # An end of the parameter's range is infinite on its link scale.
        if math.isinf(self.estimate.links[name].forward(value)):
            pvalue = pvalue / 2 if statistic > 1e-7 else 1.0
        return TestResult(f"Ratio test of {name} = {value:g}", statistic, pvalue, df=1)

    def one_inflation_test(self, kind: str = "ztoi") -> TestResult:
        """The score test for too many individuals seen once. Only count models have it.

        Parameters
        ----------
        kind : "ztoi" or "oizt"

        Returns
        -------
        TestResult

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> print(fit.one_inflation_test())
        Score test for one-inflation (ztoi): statistic -4.62, p = 1.9e-06
        """
        raise DataError("The one-inflation test needs the fit of a CountModel.")

    def checks(self) -> pd.DataFrame:
        """Test the model's assumptions against the data.

        A failed check says what is wrong, which way N is probably off, and what to try. A right
        model fails one in fewer than 5% of studies. Passing does not prove a model right.

        Returns
        -------
        pandas.DataFrame
            A row for each check: its ``status`` ("pass", "fail" or "not tested"), ``pvalue`` and
            ``message``.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ 1", pc.load_prinia()).fit()
        >>> fit.checks()["status"].to_dict()
        {'fit': 'fail', 'heterogeneity': 'fail', 'one-inflation': 'fail', 'boundary': 'pass'}
        """
        return self._checks.copy()

    @cached_property
    def _checks(self) -> pd.DataFrame:
        return tabulate(self._advised_verdicts)

    @cached_property
    def _verdicts(self) -> dict[str, Verdict]:
        return run_checks(self._tests(), self.specification, self.estimate)

    @cached_property
    def _advised_verdicts(self) -> dict[str, Verdict]:
        usable = Adviser(self.specification, self.estimate).usable
        return {name: v._replace(advice=usable(v.advice)) for name, v in self._verdicts.items()}

    def _tests(self) -> Checks:
        """List the tests that ``checks`` runs."""
        if self.specification is None:
            return {"fit": self._raise_no_frequencies}
        estimate = self.estimate
        if estimate.options.penalized or estimate.size_is_fixed:
            # Test the ordinary estimate: misfit from a penalty or a fixed N is not the model's.
            with suppress(EstimationError):
                estimate = self.specification.estimate(Options())
        return self.specification.checks(estimate)

    def _raise_no_frequencies(self) -> NoReturn:
        raise DataError(
            f"This fit, of {self.description.title}, has no fitted frequencies to test. Fit one of "
            "the package's models to the same data."
        )

    def goodness_of_fit(self, least_expected: float = 5.0, *, kind: str = "captures") -> TestResult:
        """Pearson's χ² of the observed against the fitted frequencies.

        The p-value allows for the parameters that were fitted, and for the covariates.

        Parameters
        ----------
        least_expected : float
            Cells are pooled until they expect this many.
        kind : "captures" or "patterns"
            The cells are the numbers of captures, or in trapping each period's catch. Histories
            and lists also have patterns, which can show dependence and effects of time.

        Returns
        -------
        TestResult
            With too few cells, ``df`` is 0 and there is no p-value.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> print(fit.goodness_of_fit())
        Pearson's goodness of fit: statistic 10.38 on 1 df, p = 0.0005
        """
        check_choice("kind", kind, self._kinds_of_cell)
        if not (isinstance(least_expected, Real) and least_expected >= 0):
            raise DataError(
                f"least_expected={least_expected!r} must be a number. Give kind by name."
            )
        with np.errstate(all="ignore"):
            test = self._pearson(float(least_expected), kind)
        if test.df == 0:
            warn(
                "After pooling there are too few cells to test this model, so there is no p-value. "
                "Compare the fitted frequencies by eye."
            )
        return test

    def residuals(self, kind: str | None = None) -> pd.DataFrame:
        """Each cell's observed and expected frequency, and its Pearson residual.

        Parameters
        ----------
        kind : "captures" or "patterns", optional
            As in ``goodness_of_fit``. By default the patterns, where there are few enough.

        Returns
        -------
        pandas.DataFrame
            ``observed``, ``expected`` and ``residual``. A residual beyond ±2 deserves a look.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> fit.residuals().head(2).round(1)
                  observed  expected  residual
        captures
        1              115     101.5       1.3
        2               17      33.4      -2.8
        """
        check_choice("kind", kind, (None, *self._kinds_of_cell))
        cells, variance = self._cells(kind)
        errors = cells["observed"] - cells["expected"]
        return cells.assign(residual=errors / np.sqrt(np.maximum(variance, 1e-300)))

    @cached_property
    def deviance(self) -> float:
        """Twice the log-likelihood by which the cells of ``residuals`` fall short of a perfect fit.

        It is NaN for a fit that has no cells.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> round(pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit().deviance)
        20
        """
        with suppress(DataError):
            observed, expected = self._cells(None)[0].to_numpy(float).T
            return 2 * float(scipy.special.kl_div(observed, expected.clip(1e-300)).sum())
        return math.nan

    def _cells(self, kind: str | None) -> tuple[pd.DataFrame, Any]:
        """The observed and expected frequencies, and their variances. Subclasses supply them."""
        self._raise_no_frequencies()

    def _pearson(self, least_expected: float, kind: str) -> TestResult:
        """Pearson's test on one kind of cell. Subclasses that have frequencies supply it."""
        self._raise_no_frequencies()

    def to_dict(self, level: float = 0.95, method: str | None = None) -> dict[str, Any]:
        """The result in plain types, for storing. The command's ``--json`` prints the same.

        Parameters
        ----------
        level : float
            The confidence level, such as 0.95.
        method : str, optional
            The kind of interval, as in ``interval``.

        Returns
        -------
        dict
            ``N``, ``se``, ``lower``, ``upper``, ``level``, ``interval``, ``n``, ``model``,
            ``method``, ``loglik``, ``aic``, ``bic``, ``params``, ``unseen_probability``,
            ``checks`` and ``warnings``. A number that is unbounded or undefined is None. A
            spatial fit adds ``density``, ``density_lower``, ``density_upper`` and ``density_se``
            per hectare, ``hectares``, and any ``sessions``.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> result = pc.CountModel("captures ~ 1", pc.load_prinia()).fit().to_dict()
        >>> round(result["N"]), result["checks"]["fit"]["status"]
        (265, 'fail')
        """
        estimate = self.estimate
        method = method or default_method(estimate, estimate.size_name)
        (lower, upper), notes = size_interval(estimate, level, method)
        result: dict[str, Any] = {"N": self.N, "se": self.se, "lower": lower, "upper": upper}
        result |= {"level": level, "interval": method, "n": self.n}
        result |= {"model": self.description.title, "method": estimate.method}
        result |= {"loglik": self.loglik, "aic": self.aic, "bic": self.bic}
        result |= {"params": self.params.to_dict(), "checks": self.checks().to_dict("index")}
        result[UNSEEN] = self.unseen_probability
        if isinstance(model := self.specification, Spatial):
            sizes = {"density": self.N, "density_lower": lower, "density_upper": upper}
            result |= {name: size / model.hectares for name, size in sizes.items()}
            result |= {"density_se": self.se / model.hectares, "hectares": model.hectares}
            if len(table := model.densities(estimate, level, method)) > 1:
                result["sessions"] = table.rename(index=str).reset_index().to_dict("records")
        notes = [*estimate.notes, *notes, *cautions(self.specification, estimate)]
        return to_json_types(result | {"warnings": notes})

    def simulate(self, seed: Any = None) -> Any:
        """The data of a new study from the fitted model, in the layout that the model takes.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.

        Returns
        -------
        DataFrame, or a trapping study's two

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> again = fit.simulate(seed=1)
        >>> pc.CountModel("captures ~ length + fat", again).fit().n == len(again)
        True
        """
        return wiring.simulate_fit(self, seed)

    def bootstrap(
        self, replicates: int = 1000, kind: str = "parametric", *, seed: Any = None, **options: Any
    ) -> Any:
        """Refit the model to many "parametric", "semiparametric" or "nonparametric" resamples.

        Parameters
        ----------
        replicates : int
        kind : "parametric", "semiparametric" or "nonparametric"
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.
        **options
            ``n_jobs``, ``checkpoint`` and ``progress``, as in ``run_study``.

        Returns
        -------
        Bootstrap

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> boot = fit.bootstrap(40, "semiparametric", seed=1)
        >>> list(boot.estimates), len(boot.estimates)
        (['N', 'Intercept', 'length', 'fat'], 40)
        """
        return wiring.bootstrap(self, replicates, kind, seed=seed, **options)

    def sample(self, priors: Any = None, **kwargs: Any) -> Any:
        """Draw from the posterior of this fit's model, as ``model.sample`` does.

        The posterior is of the full likelihood, whichever method made the fit. For a fit from
        ``pc.fit_mle`` it is that of your PyMC model, with the priors that the model has.

        Parameters
        ----------
        priors : dict, optional
            From "N", or a name in ``fit.params``, to a distribution made with ``.dist()``.
        **kwargs
            Passed to ``pm.sample``.

        Returns
        -------
        InferenceData or DataTree
            ArviZ's container, as its installed version has it.

        Raises
        ------
        DataError
            For Chao's, Zelterman's or the martingale estimator, which have no likelihood of N.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ 1", pc.load_prinia()).fit()
        >>> idata = fit.sample(random_seed=1, progressbar=False)
        >>> round(float(idata.posterior["N"].median()) / fit.N, 1)
        1.0
        """
        if self.model is not None:
            return self.model.sample(priors, **kwargs)
        if self._sampler is not None:
            return self._sampler(priors, **kwargs)
        raise DataError(
            f"This fit, by {self.estimate.method}, has no likelihood of N, and so no posterior. "
            "Use fit.interval(), or sample a CountModel of the same table."
        )

    @path_may_come_first
    def report(
        self,
        level: float = 0.95,
        method: str | None = None,
        *,
        warnings: bool = True,
        path: str | os.PathLike[str] | None = None,
        title: str | None = None,
    ) -> str:
        """The text that ``print(fit)`` shows. ``report("voles.html")`` also writes a page.

        Parameters
        ----------
        level : float
            The confidence level, such as 0.95.
        method : str, optional
            The kind of interval, as in ``interval``.
        warnings : bool
            Whether to end the text with the fit's warnings. A page always has them.
        path : str or path, optional
            The .html file to write. It may be given first, and the title second.
        title : str, optional
            The heading.

        Returns
        -------
        str

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> print(fit.report(0.9, "lognormal").splitlines()[1])
        90% interval        307.1 to 626.2 (log-normal)
        """
        if path is not None:
            wiring.write_fit_page(self, path, title, level, method)
        report = wiring.describe_fit(self, level, method, warnings=warnings)
        return titled(wiring.as_text(report), title)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: N = {self.N:,.1f} from {self.n:,} seen>"

    def _repr_html_(self) -> str:
        return wiring.as_html(wiring.describe_fit(self))

    @property
    def _title(self) -> str:
        return self.description.title

    def _profile_grid(self, name: str) -> np.ndarray:
        """Values that span the 99% interval in even steps on the link scale, and the estimate.

        Where the interval is unbounded, they stop a fixed distance from the estimate.
        """
        link, value = self.estimate.links[name], self.estimate.values[name]
        ends = find_interval(self.estimate, name, 0.99, "profile", "two-sided")[0]
        lower, centre, upper = map(link.forward, (ends.lower, value, ends.upper))
        anchor = next((x for x in (centre, lower, upper) if math.isfinite(x)), 0.0)
        lower = lower if math.isfinite(lower) else anchor - 5
        upper = upper if math.isfinite(upper) else anchor + 5
        grid = np.array([link.inverse(x) for x in np.linspace(lower, upper, 41)])
        # Leave out a grid point that would repeat the estimate.
        apart = ~np.isclose(grid, value, rtol=1e-9, atol=0)
        return np.sort(np.append(grid[apart], value)) if math.isfinite(value) else grid


FitType = TypeVar("FitType", bound=Fit)


def issue_warnings(fit: FitType) -> FitType:
    """Issue the warnings of a new fit, and return the fit."""
    for note in fit.estimate.notes:
        warn(note)
    return fit


def checks_for_command(fit: Fit) -> pd.DataFrame:
    """The table of ``fit.checks()``, with flags in place of Python's arguments."""
    return tabulate(fit._advised_verdicts, for_command=True)  # noqa: SLF001 (It is not for users.)


def unadvised_checks(result: Result) -> pd.DataFrame:
    """The table of ``checks()`` with no advice, which for a fit saves building other models."""
    if not isinstance(result, Fit):
        return result.checks()
    verdicts = result._verdicts  # noqa: SLF001
    return tabulate({name: verdict._replace(advice=()) for name, verdict in verdicts.items()})
