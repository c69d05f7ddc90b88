"""What the fit of a count model adds: tests for one-inflation, and step one."""

import math
from dataclasses import replace

import pandas as pd

from custom_ops.kernels.inflation import INFLATIONS
from pymc_capture.errors import check_choice
from pymc_capture.inference.fitting import Fitter
from pymc_capture.inference.predictors import Predictors
from pymc_capture.models.counts.score import one_inflation_score
from pymc_capture.results.rows import RowFit
from pymc_capture.results.values import TestResult


class CountFit(RowFit):
    """The Fit of a CountModel.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
    >>> fit.n, fit.n_complete
    (151, 151)
    """

    def one_inflation_test(self, kind: str = "ztoi") -> TestResult:
        """The score test for too many individuals seen once. A low statistic rejects.

        "ztoi" gives the paper's S. "oizt" gives its Se, or its Sc on a conditional fit. The score
        is taken at the unpenalized maximum without inflation, which is found first if need be.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> print(fit.one_inflation_test("oizt"))
        Score test for one-inflation (oizt): statistic -4.70, p = 1.3e-06
        """
        check_choice("kind", kind, INFLATIONS)
        study, estimate = self.model._study, self._estimate
        if study.law.inflation or estimate.method not in (Fitter.FULL, Fitter.CONDITIONAL):
            law = replace(study.law, inflation=None)
            designs, offset = study.predictors.designs, study.predictors.offsets[0]
            predictors = Predictors.stacked(designs[: law.predictors], offset)
            study = replace(study, law=law, predictors=predictors)
            fitter = Fitter(study, [], self.model._advice)
            estimate = fitter.full() if self._is_full else fitter.conditional()
        assert estimate.peak is not None
        theta = estimate.peak.point.x[-study.predictors.size :]
        score = one_inflation_score(study, theta, estimate.peak.flat, estimate.values["N"], kind)
        pvalue = math.erfc(-score / math.sqrt(2)) / 2
        return TestResult(f"Score test for one-inflation ({kind})", score, pvalue)

    @property
    def step_one(self) -> pd.DataFrame | None:
        """With missing covariates, the coefficients of the chance that a row is complete.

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
        return self.model._step_one.summary() if self.model._step_one else None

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
        return round(self.model._study.weights.sum())

    @property
    def scale(self) -> float:
        """What the ratio statistic of N is divided by: 1, or less with missing covariates.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> birds = pc.load_prinia()
        >>> birds.loc[::4, "length"] = None
        >>> fit = pc.CountModel("captures ~ length", birds, missing="~ captures").fit()
        >>> round(fit.scale, 2)
        0.73
        """
        return self._estimate.ratio_scale("N")
