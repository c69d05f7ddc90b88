"""The fit of a trapping study, with its test for a behavioral response and expected catches."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from custom_ops.kernels.trapping.times import MARKED_EXPOSURE
from pymc_capture.contract import Model
from pymc_capture.errors import DataError
from pymc_capture.models.trapping.likelihood import TrappingLikelihood
from pymc_capture.models.trapping.process import repeated_catches
from pymc_capture.models.trapping.specification import TrappingSpecification
from pymc_capture.results.checks.cells import pearson_of_periods
from pymc_capture.results.fit import Fit
from pymc_capture.results.values import TestResult


class TrappingFit(Fit):
    """The Fit of a TrappingModel.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> fit = pc.TrappingModel(pc.load_rattus()).fit()
    >>> round(fit.N), fit.params.round(5).to_dict()
    (506, {'alpha': 0.00042})
    """

    model: Model
    specification: TrappingSpecification

    def behavioral_response_test(self) -> TestResult:
        """Test by likelihood ratio whether marked and unmarked animals are caught at one rate.

        The null hypothesis is β = α. The fits with and without a response give the same result.

        Returns
        -------
        TestResult

        References
        ----------
        Yip, Xi and Liu (2007). Statistica Sinica 17, 1215–1236, section 3.

        Examples
        --------
        >>> import pandas as pd, pymc_capture as pc
        >>> plan = pd.DataFrame({"traps": [200] * 8})
        >>> tables = pc.simulate_trapping(500, 1e-3, plan, design="recapture", beta=3e-3, seed=1)
        >>> fit = pc.TrappingModel(*tables, design="recapture").fit()
        >>> fit.behavioral_response_test().pvalue < 0.01
        True
        """
        catches = self.specification.catches
        if not (catches.released and catches.summary[MARKED_EXPOSURE].any()):
            raise DataError(
                'The test needs design="recapture", and a period with marked animals at large.'
            )
        if not self.estimate.is_full:
            raise DataError('This estimator has no likelihood. See interval(parameter="theta").')
        N = self.estimate.options.N
        null = TrappingLikelihood(catches, response=False).search().height(N)
        free = TrappingLikelihood(catches, response=True).search().height(N)
        statistic = max(2 * (free - null), 0.0)
        pvalue = math.erfc(math.sqrt(statistic / 2))  # the upper tail of χ² with 1 df
        return TestResult("Ratio test for a behavioral response", statistic, pvalue, df=1)

    def sample(self, priors: Any = None, **kwargs: Any) -> Any:
        """The posterior of this fit's model, as ``model.sample`` gives it.

        Parameters
        ----------
        priors : dict, optional
            From "N", or a name in ``fit.params``, to a distribution made with ``.dist()``.
        **kwargs
            Passed to ``pm.sample``.

        Returns
        -------
        InferenceData or DataTree
            Which of the two depends on the installed version of ArviZ.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.TrappingModel(pc.load_rattus()).fit()
        >>> idata = fit.sample(random_seed=1, progressbar=False)
        >>> round(float(idata.posterior["alpha"].median()), 4)
        0.0004
        """
        return self.model.sample(priors, method=self.estimate.options.method, **kwargs)

    def fitted_frequencies(self) -> pd.DataFrame:
        """Each period's catch, beside the catch expected after what the earlier periods took.

        The expectations come from a seeded simulation, whose standard error is 1% of the standard
        deviation of a catch.

        Returns
        -------
        pandas.DataFrame
            ``observed`` and ``expected`` for each period.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.TrappingModel(pc.load_rattus()).fit()
        >>> fit.fitted_frequencies().head(3).round()
                observed  expected
        period
        1             49      39.0
        2             32      35.0
        3             31      33.0
        """
        catches = self.specification.catches
        columns = {"observed": catches.caught.astype(int), "expected": self._moments[0]}
        return pd.DataFrame(columns, catches.periods.labels)

    def _cells(self, kind: str | None) -> tuple[pd.DataFrame, Any]:
        """The observed and expected catch of each period, and the variance of each catch."""
        # The simulation cannot tell a smaller variance from 0.
        return self.fitted_frequencies(), np.maximum(self._moments[1], 1e-4)

    def _pearson(self, least_expected: float, kind: str) -> TestResult:
        """Pearson's test of the catches, with each period given the earlier ones."""
        catches = self.specification.catches
        variance = self._cells(kind)[1]
        fitted = self.specification.size  # the degrees of freedom that fitting has used
        if catches.released:
            # The marks and times determine this fit more than the catches do. Taking a degree of
            # freedom for every parameter would reject a true model too often.
            fitted -= 1
        elif not self.estimate.size_is_fixed:
            fitted += 1
        errors = catches.caught - self._moments[0]
        return pearson_of_periods(errors, variance, fitted, least_expected)

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """The simulated mean and variance of each period's catch, given the earlier periods."""
        catches = self.specification.catches
        plan = catches.periods
        alpha, beta = self.specification.hazards(self.estimate.theta)
        rng = np.random.default_rng(0)
        seen_before = catches.new.cumsum() - catches.new
        draws = repeated_catches(
            rng, self.N, alpha, beta, plan.traps, plan.durations, seen_before, 10_000
        )
        return draws.mean(axis=1), draws.var(axis=1)
