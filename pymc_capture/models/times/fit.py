"""What the fit of an intensity model adds: cumulative hazards, and a check of the baseline."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from pymc_capture.errors import positive
from pymc_capture.models.times.checks import baseline_score
from pymc_capture.models.times.contract import Times
from pymc_capture.results.rows import RowFit
from pymc_capture.results.values import TestResult


class IntensityFit(RowFit):
    """The Fit of an IntensityModel.

    Examples
    --------
    >>> import pandas as pd, pymc_capture as pc
    >>> events = pd.DataFrame({"id": [*range(30), *range(12)], "time": range(1, 43)})
    >>> fit = pc.IntensityModel("~ 1", events, duration=42).fit()
    >>> round(fit.N), fit.params.round(2).to_dict()
    (57, {'Intercept': -0.31, 'phi': 0.74})
    """

    specification: Times

    def cumulative_hazard(self, times: Any = None) -> pd.Series:
        """The expected number of captures up to each time, under the baseline intensity.

        The baseline is made of the terms without covariates. The index is time since the start.

        Parameters
        ----------
        times : array, optional
            Numbers, or dates if the table has dates. By default the time of every capture, and
            both ends of the study.

        Returns
        -------
        pandas.Series

        References
        ----------
        Liu, Liu, Li and Qin (2018). Journal of the Royal Statistical Society B 80, 995–1014,
            section 3.2.

        Examples
        --------
        >>> import pandas as pd, pymc_capture as pc
        >>> events = pd.DataFrame({"id": [*range(30), *range(12)], "time": range(1, 43)})
        >>> fit = pc.IntensityModel("~ 1", events, duration=42).fit()
        >>> fit.cumulative_hazard([21, 42]).round(2)
        time
        21.0    0.37
        42.0    0.74
        Name: cumulative_hazard, dtype: float64
        """
        events = self.specification.events
        default_times = np.unique(np.r_[0, events.times, events.duration])
        at = default_times if times is None else events.elapsed(times)
        hazard = self.specification.baseline_hazard(self.estimate, at)
        return pd.Series(hazard, pd.Index(at, name="time"), name="cumulative_hazard")

    def individual_hazards(self, times: Any = None) -> pd.DataFrame:
        """Each individual's expected number of captures up to each time, by default the end.

        With ``marked``, that is the integral of its intensity given when it was first caught.

        Parameters
        ----------
        times : array, optional
            Numbers, or dates if the table has dates.

        Returns
        -------
        pandas.DataFrame
            A row for each individual, and a column for each time.

        Examples
        --------
        >>> import pandas as pd, pymc_capture as pc
        >>> events = pd.DataFrame({"id": [*range(30), *range(12)], "time": range(1, 43)})
        >>> fit = pc.IntensityModel("~ 1", events, duration=42).fit()
        >>> fit.individual_hazards([21, 42]).head(2).round(2)
        time  21.0  42.0
        id
        0     0.37  0.74
        1     0.37  0.74
        """
        events = self.specification.events
        at = np.array([events.duration]) if times is None else events.elapsed(times)
        hazards = self.specification.individual_hazards(self.estimate.theta, at)
        return pd.DataFrame(hazards, self.specification.rows.index, pd.Index(at, name="time"))

    def baseline_test(self, periods: int = 8) -> TestResult:
        """Test whether a parametric intensity fits the capture times. A small p-value says no.

        The study is cut into periods with equally many captures. This is the score test of a free
        factor for each period, which allows for the parameters that were fitted.

        Parameters
        ----------
        periods : int
            How many periods to cut the study into.

        Returns
        -------
        TestResult

        Examples
        --------
        >>> import pandas as pd, pymc_capture as pc
        >>> events = pd.DataFrame({"id": [*range(30), *range(12)], "time": range(1, 43)})
        >>> fit = pc.IntensityModel("~ 1", events, duration=90, baseline="parametric").fit()
        >>> fit.baseline_test().pvalue < 0.01  # No one was caught after time 42.
        True
        """
        periods = int(positive("periods", periods, whole=True))
        statistic, df = baseline_score(self.specification, self.estimate.theta, periods)
        pvalue = float(scipy.special.chdtrc(df, statistic))
        return TestResult("Score test of the baseline", statistic, pvalue, df)
