"""What the fit of totals adds: the expected number on each occasion."""

from typing import Any

import pandas as pd

from pymc_capture.models.totals.specification import TotalsSpecification
from pymc_capture.results.fit import Fit
from pymc_capture.results.values import TestResult


class TotalsFit(Fit):
    """The Fit of a RemovalModel, of a RecaptureModel or of ``pc.petersen``.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> fit = pc.RemovalModel([90, 60, 41]).fit()
    >>> round(fit.N), fit.params.round(2).to_dict()
    (270, {'p': 0.33})
    """

    specification: TotalsSpecification

    def fitted_frequencies(self) -> pd.DataFrame:
        """Each pass's catch, or each occasion's recaptures, beside the number expected.

        The expectation is given what happened earlier, and for recaptures given the catch.

        Returns
        -------
        pandas.DataFrame
            ``observed`` and ``expected``.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> pc.RemovalModel([90, 60, 41]).fit().fitted_frequencies()["expected"].round().tolist()
        [90.0, 60.0, 40.0]
        """
        return self._cells(None)[0]

    def _cells(self, kind: str | None) -> tuple[pd.DataFrame, Any]:
        """The table of observed and expected numbers, and the variance of each observed number."""
        observed, expected, variance = self.specification.cells(self.estimate)
        columns = {"observed": observed.astype(int), "expected": expected}
        return pd.DataFrame(columns, self.specification.labels), variance

    def _pearson(self, least_expected: float, kind: str) -> TestResult:
        return self.specification.pearson(self.estimate, least_expected)
