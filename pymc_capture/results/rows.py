"""The fit of a study with one row for each kind of individual."""

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.results.fit import Fit


class RowFit(Fit):
    """A Fit that also says who the population is made of."""

    @property
    def _x(self) -> Array:
        assert self._estimate.peak is not None
        return self._estimate.peak.point.x

    @property
    def _is_full(self) -> bool:
        return len(self._x) > self.model._size

    @property
    def _theta(self) -> Array:
        return self._x[len(self._x) - self.model._size :]

    def _stands_for(self) -> Array:
        """How many in the population one individual of each merged row stands for."""
        study = self.model._study
        if self._is_full:
            return self.N * study.shares(self._x) / study.weights
        return study.inverse_probabilities(self._theta)

    def covariate_distribution(self) -> pd.DataFrame:
        """Each row's covariates, its share of those ``seen``, and its share of the ``population``.

        The last column holds the empirical likelihood's p. It corrects for who gets caught.
        """
        rows = self.model._rows
        frame = rows.covariates()
        shares = {
            "seen": rows.weights / rows.weights.sum(),
            "population": rows.weights * self._stands_for()[rows.kind] / self.N,
        }
        for name, values in shares.items():
            frame.insert(frame.shape[1], name, np.asarray(values), allow_duplicates=True)
        return frame
