"""Fit: an estimate of N, with its intervals, tests and report."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pymc_capture import wiring
from pymc_capture.contract import Description, Model
from pymc_capture.errors import DataError, EstimationError, warn
from pymc_capture.inference.estimate import Estimate
from pymc_capture.results import html
from pymc_capture.results.diagnostics import cautions
from pymc_capture.results.intervals import find_interval
from pymc_capture.results.report import headline, text_report
from pymc_capture.results.values import Interval, TestResult


class Fit:
    """The result of ``model.fit()`` or ``pc.fit_mle``. Print it for a report.

    Attributes
    ----------
    N, se : float
        The estimated population size and its standard error.
    n : int
        The number of individuals seen.
    params : pandas.Series
        The other parameters, on the scale of the user's data.
    loglik, aic : float
        The maximized log-likelihood, with every constant and any penalty, and its AIC.
    trace : numpy.ndarray
        The log-likelihood at each iteration of ``algorithm="em"`` or ``"scoring"``.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> fit = pc.CountModel("captures ~ age", pc.load_netherlands("age"), weights="freq").fit()
    >>> round(fit.N), fit.n
    (7539, 1880)
    """

    def __init__(self, estimate: Estimate, description: Description, model: Model | None = None):
        self.estimate, self.description, self.model = estimate, description, model
        self.specification = model.specification if model else None
        self.N = estimate.N
        self.n = round(estimate.seen)
        self.loglik, self.aic = estimate.loglik, estimate.aic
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
            A name in ``fit.params``. By default N.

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
        name = self.estimate.named(parameter)
        interval, notes = find_interval(self.estimate, name, level, method, alternative)
        for note in notes:
            warn(note)
        return interval

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """N and each parameter, with its standard error and interval.

        N has its default interval. The parameters have Wald intervals, taken on the log or logit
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
        N            423.39  94.85  295.31  731.85
        Intercept     -1.34   0.32   -1.97   -0.70
        length         0.30   0.11    0.07    0.52
        fat            1.47   0.34    0.79    2.14
        """
        estimate, rows = self.estimate, {}
        for name, value in estimate.values.items():
            limits = Interval(math.nan, math.nan)
            if name != estimate.size_name or not estimate.size_is_fixed:
                method = None if estimate.links[name].name == "unseen" else "wald"
                with suppress(EstimationError):
                    limits = self.interval(level, method, parameter=name)
            rows[name] = (value, estimate.standard_error(name), *limits)
        return pd.DataFrame(list(rows.values()), list(rows), ["estimate", "se", "lower", "upper"])

    def profile(
        self, values: Sequence[float] | None = None, *, parameter: str | None = None
    ) -> pd.DataFrame:
        """The ratio statistic at each value of N, or of the named parameter.

        The default values span the 99% interval. The statistic is scaled where the interval is,
        so it compares with χ² on one degree of freedom.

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
        grid = self._grid(name) if values is None else np.atleast_1d(np.asarray(values, float))
        return pd.DataFrame({name: grid, "ratio": self.estimate.ratios(name, grid)})

    def ratio_test(self, parameter: str, value: float = 0.0) -> TestResult:
        """The likelihood ratio test that a parameter, or N, has the given value.

        At an end of the parameter's range (w = 1, say) the p-value comes from an even mixture of
        χ² on 0 and 1 degrees of freedom.

        Parameters
        ----------
        parameter : str
            "N", or a name in ``fit.params``.
        value : float
            Its value under the null hypothesis.

        Returns
        -------
        TestResult

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> print(fit.ratio_test("length"))
        Ratio test of length = 0: statistic 6.78 on 1 df, p = 0.0092
        """
        name = self.estimate.named(parameter)
        statistic = float(self.estimate.ratios(name, np.array([value], float))[0])
        pvalue = math.erfc(math.sqrt(statistic / 2))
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

    def report(
        self, level: float = 0.95, method: str | None = None, *, warnings: bool = True
    ) -> str:
        """The text that ``print(fit)`` shows, with another level or kind of interval.

        Parameters
        ----------
        level : float
            The confidence level, such as 0.95.
        method : str, optional
            The kind of interval, as in ``interval``.
        warnings : bool
            Whether to end with the fit's warnings.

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
        extra = cautions(self.specification, self.estimate) if warnings else None
        return text_report(self.estimate, self.description, level, method, extra)

    def __str__(self) -> str:
        return self.report()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: N = {self.N:,.1f} from {self.n:,} seen>"

    def _repr_html_(self) -> str:
        lines, notes = headline(self.estimate)
        model = html.model_section(self.estimate, self.description)
        boxes = html.warning_boxes(notes + cautions(self.specification, self.estimate))
        return f"<div>{html.figures(lines)}{model}{boxes}</div>"

    def _grid(self, name: str) -> np.ndarray:
        """Even steps on the link's scale. An open end stops a fixed way from the estimate."""
        link, value = self.estimate.links[name], self.estimate.values[name]
        ends = find_interval(self.estimate, name, 0.99, "profile", "two-sided")[0]
        lower, centre, upper = map(link.forward, (ends.lower, value, ends.upper))
        anchor = next((x for x in (centre, lower, upper) if math.isfinite(x)), 0.0)
        lower = lower if math.isfinite(lower) else anchor - 5
        upper = upper if math.isfinite(upper) else anchor + 5
        grid = np.array([link.inverse(x) for x in np.linspace(lower, upper, 41)])
        apart = ~np.isclose(grid, value, rtol=1e-9, atol=0)
        return np.sort(np.append(grid[apart], value)) if math.isfinite(value) else grid


FitType = TypeVar("FitType", bound=Fit)


def announced(fit: FitType) -> FitType:
    """Issue the warnings of a new fit."""
    for note in fit.estimate.notes:
        warn(note)
    return fit
