"""The fit of a count model, with its test for one-inflation and its results on missing data."""

import math

import pandas as pd

from pymc_capture.errors import check_choice
from pymc_capture.inference.estimate import Options
from pymc_capture.models.counts.checks import one_inflation_score
from pymc_capture.models.counts.specification import CountSpecification
from pymc_capture.models.missing.specification import OneStep
from pymc_capture.results.classes import ClassFit
from pymc_capture.results.values import TestResult


class CountFit(ClassFit):
    """The Fit of a CountModel.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
    >>> fit.n, fit.n_complete
    (151, 151)
    """

    specification: CountSpecification | OneStep

    def one_inflation_test(self, kind: str = "ztoi") -> TestResult:
        """The score test for too many individuals seen once. A low statistic rejects.

        The score is taken at the unpenalized maximum without inflation, found first if need be.

        Parameters
        ----------
        kind : "ztoi" or "oizt"
            "ztoi" gives the statistic S. "oizt" gives Se, or Sc on a conditional fit.

        Returns
        -------
        TestResult

        References
        ----------
        Liu, Li, Liu and Zhang (2022). Biometrical Journal, sections 2.5 and 3.
        Liu, Liu, Li and Zhang (2024). Two-step semiparametric empirical likelihood inference from
            capture–recapture data with missing covariates, section 2.5.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> print(fit.one_inflation_test("oizt"))
        Score test for one-inflation (oizt): statistic -4.70, p = 1.3e-06
        """
        check_choice("kind", kind, ("ztoi", "oizt"))
        model = self.specification
        estimate = self.estimate
        likelihood = model.completed(estimate).likelihood
        if likelihood.law.inflation or estimate.options.penalized or estimate.size_is_fixed:
            likelihood = likelihood.uninflated()
            optimizer = model.fitting(likelihood, [], model.advice)
            estimate = optimizer.full(Options()) if estimate.is_full else optimizer.conditional()
            # Under the one-step method, the new θ shares the incomplete rows out differently.
            likelihood = likelihood.reweighted(optimizer.likelihood.weights_at(estimate.theta))
        score = one_inflation_score(likelihood, estimate, kind)
        pvalue = math.erfc(-score / math.sqrt(2)) / 2  # the lower tail of the normal
        return TestResult(f"Score test for one-inflation ({kind})", score, pvalue)

    @property
    def step_one(self) -> pd.DataFrame | None:
        """With missing covariates, the coefficients of the chance that a row is complete.

        A known chance and a kernel estimate have none, so their table is empty.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> birds = pc.load_prinia()
        >>> birds.loc[::4, "length"] = None
        >>> fit = pc.CountModel("captures ~ length", birds, missing="~ captures").fit()
        >>> fit.step_one.round(2)
                   estimate    se
        Intercept      1.36  0.32
        captures      -0.18  0.17
        """
        step = self.specification.completed(self.estimate).step_one
        return step.summary() if step else None

    @property
    def n_complete(self) -> int:
        """How many of those seen have every covariate.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> birds = pc.load_prinia()
        >>> birds.loc[::4, "length"] = None
        >>> fit = pc.CountModel("captures ~ length", birds, missing="~ captures").fit()
        >>> fit.n, fit.n_complete
        (151, 113)
        """
        return round(self.specification.rows.weights.sum())

    @property
    def scale(self) -> float:
        """The divisor of the likelihood ratio statistic of N: 1, unless step one is estimated.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> birds = pc.load_prinia()
        >>> birds.loc[::4, "length"] = None
        >>> fit = pc.CountModel("captures ~ length", birds, missing="~ captures").fit()
        >>> round(fit.scale, 2)
        0.73
        """
        return self.estimate.ratio_scale("N")
