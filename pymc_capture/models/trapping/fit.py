"""What the fit of a trapping study adds: a test for a response, expected catches, new studies."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from custom_ops.kernels.trapping_times import MARKED_EXPOSURE
from pymc_capture.errors import DataError
from pymc_capture.models.trapping.likelihood import Likelihood
from pymc_capture.models.trapping.process import repeated_catches
from pymc_capture.results.fit import Fit
from pymc_capture.results.goodness import pearson_test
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

    def behavioral_response_test(self) -> TestResult:
        """The likelihood ratio test of β = α. Either model's fit gives the same result.

        Examples
        --------
        >>> import pandas as pd, pymc_capture as pc
        >>> plan = pd.DataFrame({"traps": [200] * 8})
        >>> tables = pc.simulate_trapping(500, 1e-3, plan, design="recapture", beta=3e-3, seed=1)
        >>> fit = pc.TrappingModel(*tables, design="recapture").fit()
        >>> fit.behavioral_response_test().pvalue < 0.01
        True
        """
        catches = self.model._catches
        if not (catches.released and catches.summary[MARKED_EXPOSURE].any()):
            raise DataError(
                'The test needs design="recapture", and a period with marked animals at large.'
            )
        self._require_likelihood('ratio test (see interval(parameter="theta") instead)')
        N = self.N if self._estimate.size_is_fixed else None
        null, free = (Likelihood(catches, on).search().height(N) for on in (False, True))
        statistic = max(2 * (free - null), 0.0)
        pvalue = math.erfc(math.sqrt(statistic / 2))
        return TestResult("Ratio test for a behavioral response", statistic, pvalue, df=1)

    def sample(self, priors: Any = None, **kwargs: Any) -> Any:
        """The posterior of this fit's model, as ``model.sample`` gives it.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.TrappingModel(pc.load_rattus()).fit()
        >>> idata = fit.sample(random_seed=1, progressbar=False)
        >>> round(float(idata.posterior["alpha"].median()), 4)
        0.0004
        """
        self._require_likelihood("posterior")
        return self.model.sample(priors, **kwargs)

    def fitted_frequencies(self) -> pd.DataFrame:
        """Each period's catch, beside the catch expected after what the earlier periods took.

        The expectations come from a seeded simulation, whose standard error is 1% of the standard
        deviation of a catch.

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
        catches = self.model._catches
        columns = {"observed": catches.caught.astype(int), "expected": self._moments[0]}
        return pd.DataFrame(columns, catches.periods.labels)

    def goodness_of_fit(self, least_expected: float = 5.0) -> TestResult:
        """Pearson's χ² of the catches, each scaled by its own variance.

        Periods are pooled until that variance, which is below the mean, is ``least_expected``.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.TrappingModel(pc.load_rattus()).fit()
        >>> round(fit.goodness_of_fit().pvalue, 1)
        0.2
        """
        catches, (mean, variance) = self.model._catches, self._moments
        variance = np.maximum(variance, 1e-4)  # The simulation cannot tell anything less from 0.
        cells = pd.DataFrame({"observed": catches.caught - mean + variance, "expected": variance})
        # Marks and times fit a recapture study more than the catches do. Charging the catches for
        # every parameter would reject a true model too often.
        fitted = self.model._size + (-1 if catches.released else not self._estimate.size_is_fixed)
        return pearson_test(cells, fitted - 1, least_expected)  # Here no total is fixed.

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        alpha, beta, traps, durations = self.model._process(self._theta)
        new, rng = self.model._catches.new, np.random.default_rng(0)
        before = new.cumsum() - new
        draws = repeated_catches(rng, self.N, alpha, beta, traps, durations, before, 10_000)
        return draws.mean(axis=1), draws.var(axis=1)

    @property
    def _theta(self) -> Array:
        self._require_likelihood("fitted hazard to predict catches from")
        assert self._estimate.peak is not None
        return self._estimate.peak.point.x[1:]

    def _require_likelihood(self, wanted: str) -> None:
        if self._estimate.peak is None:
            raise DataError(
                f"The martingale estimator has no likelihood, so it has no {wanted}. Fit with "
                'method="full", which takes the hazard to be constant.'
            )
