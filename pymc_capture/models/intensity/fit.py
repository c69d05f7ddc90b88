"""What the fit of an intensity model adds: cumulative hazards, and a check of the baseline."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from custom_ops.kernels import Array
from custom_ops.kernels.exposure import log_escape
from pymc_capture.data.formulas import columns_of
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.inference.predictors import Predictors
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

    def cumulative_hazard(self, times: Any = None) -> pd.Series:
        """The baseline's expected number of captures up to each time, by default each capture's.

        The baseline is made of the terms without covariates. The index is time since the start.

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
        model, events = self.model, self.model._events
        at = (
            np.unique(np.r_[0, events.times, events.duration])
            if times is None
            else events.elapsed(times)
        )
        if model._is_cox:
            hazard = self.params["phi"] * self._share_captured(at)
        else:
            panels = model._study.panels.split_at(at)
            rates = panels.weights * np.exp(self._log_baseline(panels.nodes))
            hazard = np.r_[0, np.cumsum(rates)][np.searchsorted(panels.nodes, at)]
        return pd.Series(hazard, pd.Index(at, name="time"), name="cumulative_hazard")

    def individual_hazards(self, times: Any = None) -> pd.DataFrame:
        """Each individual's expected number of captures up to each time, by default the end.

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
        model, events = self.model, self.model._events
        at = np.array([events.duration]) if times is None else events.elapsed(times)
        if model._is_cox:
            totals = -model._study.terms(self._theta).log_never_seen[model._rows.kind]
            hazards = np.outer(totals, self._share_captured(at))
        else:
            hazards = self._integrated(at)
        return pd.DataFrame(hazards, model._rows.index, pd.Index(at, name="time"))

    def baseline_test(self, periods: int = 8) -> TestResult:
        """Does a parametric intensity follow the capture times? A small p-value says no.

        The study is cut into periods with equally many captures. This is the score test of a free
        factor for each period, which allows for the parameters that were fitted.

        Examples
        --------
        >>> import pandas as pd, pymc_capture as pc
        >>> events = pd.DataFrame({"id": [*range(30), *range(12)], "time": range(1, 43)})
        >>> fit = pc.IntensityModel("~ 1", events, duration=90, baseline="parametric").fit()
        >>> fit.baseline_test().pvalue < 0.01  # No one was caught after time 42.
        True
        """
        model, events = self.model, self.model._events
        if model._is_cox:
            raise DataError('The Cox baseline fits any times. Check a baseline="parametric" fit.')
        # Cuts fall between distinct times, so that no tie is split.
        distinct = np.unique(events.times)
        after = np.searchsorted(
            distinct, np.quantile(events.times, np.arange(1, periods) / periods), "right"
        )
        after = np.unique(after[after < len(distinct)])
        cuts = (distinct[after - 1] + distinct[after]) / 2

        study, rows, size = model._study, len(events.people), len(self._theta)
        panels, chain = study.panels.split_at(cuts), study.predictors
        stacked = Predictors.stacked([*chain.designs, *[np.ones((1, rows))] * len(cuts)])
        rotation = scipy.linalg.block_diag(chain.rotation, np.eye(len(cuts)))
        later = [np.bincount(events.who, events.times > cut) for cut in cuts]
        wider = replace(
            study,
            predictors=replace(
                stacked, offsets=[*chain.offsets, *[0.0] * len(cuts)], rotation=rotation
            ),
            captured=np.vstack([study.captured, *later]),
            panels=panels,
            curves=np.vstack([model._intensity.curves(panels.nodes), panels.nodes > cuts[:, None]]),
        )
        point = wider.conditional(np.r_[self._theta, np.zeros(len(cuts))])
        projection = np.linalg.pinv(point.hessian[:size, :size]) @ point.hessian[:size, size:]
        score = point.gradient[size:] - point.gradient[:size] @ projection
        values, axes = np.linalg.eigh(
            point.hessian[size:, :size] @ projection - point.hessian[size:, size:]
        )
        kept = values > 1e-8 * len(events.times)
        if not kept.any():
            raise EstimationError("The formula already fits each period exactly. Use more periods.")
        statistic, df = float(((score @ axes[:, kept]) ** 2 / values[kept]).sum()), int(kept.sum())
        pvalue = float(scipy.special.chdtrc(df, statistic))
        return TestResult("Score test of the baseline", statistic, pvalue, df)

    def _share_captured(self, at: Array) -> Array:
        times = np.sort(self.model._events.times)
        return np.searchsorted(times, at, side="right") / len(times)

    def _log_baseline(self, times: Array) -> Array:
        model, total = self.model, np.zeros(len(times))
        user = [model._to_user @ self._theta, np.ones(1)]
        for source, coefficients in zip(model._intensity.sources, user, strict=False):
            curves = source.curves(times)
            for term, indices in source.design.spec.term_indices.items():
                if all(set(columns_of(factor)) <= {source.variable} for factor in term.factors):
                    parts = np.isin(source.columns, indices)
                    total += coefficients[source.columns[parts]] @ curves[parts]
        return total

    def _integrated(self, at: Array) -> Array:
        study = self.model._study
        panels, values = study.panels.split_at(at), study.predictors.at(self._theta)
        curves, weights = self.model._intensity.curves(panels.nodes), panels.weights
        ends, order = np.unique(np.searchsorted(panels.nodes, at), return_inverse=True)
        pieces = [
            -log_escape(values, curves[:, start:end].copy(), weights[start:end])[0]
            for start, end in zip(np.r_[0, ends[:-1]], ends, strict=True)
        ]
        return np.cumsum(pieces, axis=0)[order].T
