"""What the fit of a latent-class model adds: its classes and its strata."""

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.models.latent.study import LatentStudy
from pymc_capture.results.rows import RowFit


def class_index(classes: int) -> pd.Index:
    return pd.RangeIndex(1, classes + 1, name="class")


def class_table(study: LatentStudy, theta: Array, N: float) -> pd.DataFrame:
    seen, missed = (counts.sum(axis=1) for counts in study.class_counts(theta, N))
    columns = {"seen": seen, "size": seen + missed, "share": (seen + missed) / N}
    return pd.DataFrame(columns, class_index(len(seen)))


class LatentFit(RowFit):
    """The Fit of a HistoryModel or a ListModel. Class 1 is the hardest to catch.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> mice, nights = pc.load_deer_mice(), [f"y{j}" for j in range(1, 7)]
    >>> fit = pc.HistoryModel("~ latent", mice, histories=nights, classes=2).fit()
    >>> fit.class_sizes()["share"].round(2).tolist()
    [0.58, 0.42]
    """

    def class_probabilities(self) -> pd.DataFrame:
        """For each row of the data, the probability of each class given its record.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> mice, nights = pc.load_deer_mice(), [f"y{j}" for j in range(1, 7)]
        >>> fit = pc.HistoryModel("~ latent", mice, histories=nights, classes=2).fit()
        >>> fit.class_probabilities().iloc[0].round(2).tolist()  # caught on all six nights
        [0.0, 1.0]
        """
        rows, posterior = self.model._rows, self.model._study.paths.at(self._theta).posterior
        columns = class_index(len(posterior))
        return pd.DataFrame(posterior[:, rows.kind].T, rows.table.frame.index, columns)

    def class_sizes(self) -> pd.DataFrame:
        """Each class's expected number ``seen``, its ``size``, and its ``share`` of N.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> mice, nights = pc.load_deer_mice(), [f"y{j}" for j in range(1, 7)]
        >>> fit = pc.HistoryModel("~ latent", mice, histories=nights, classes=2).fit()
        >>> fit.class_sizes()["size"].round().tolist()
        [23.0, 17.0]
        """
        return class_table(self.model._study, self._theta, self.N)

    def capture_probabilities(self) -> pd.DataFrame:
        """The probabilities of capture in each class, averaged over its members, seen or not.

        Lists have a column each. Histories have a row for each class and occasion, with the chance
        of a ``first`` capture for those not yet caught, and that of ``recapture`` for the others.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> mice, nights = pc.load_deer_mice(), [f"y{j}" for j in range(1, 7)]
        >>> fit = pc.HistoryModel("~ latent", mice, histories=nights, classes=2).fit()
        >>> fit.capture_probabilities()["first"].groupby("class").mean().round(2).tolist()
        [0.29, 0.77]
        """
        seen, missed = self.model._study.class_counts(self._theta, self.N)
        sizes = seen + missed + np.finfo(float).tiny  # A class may be empty.
        return self.model._capture_probabilities(self._theta, sizes / sizes.sum(axis=1)[:, None])

    def stratum_sizes(self) -> pd.DataFrame:
        """Each combination of the covariates in use, its number ``seen``, and its ``size``.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> mice, nights = pc.load_deer_mice(), [f"y{j}" for j in range(1, 7)]
        >>> fit = pc.HistoryModel("~ latent", mice, histories=nights, classes=2).fit()
        >>> fit.stratum_sizes().round(1)
           seen  size
        0    38  40.5
        """
        rows, study = self.model._rows, self.model._study
        first = np.unique(self.model._stratum_of_row, return_index=True)[1]
        frame = rows.covariates().iloc[first].reset_index(drop=True)
        order = frame.sort_values(list(frame)).index if rows.columns else frame.index
        sizes = study.seen + study.missed(self._theta, self.N)
        for name, values in (("seen", study.seen.astype(int)), ("size", sizes)):
            frame.insert(frame.shape[1], name, values, allow_duplicates=True)
        return frame.loc[order].reset_index(drop=True)

    def _inverse_information(self) -> Array:
        if self.model._classes > 1 and self._is_full:  # As for the standard errors of a mixture.
            return self._peak.covariance[1:, 1:]
        return super()._inverse_information()

    def _stands_for(self) -> Array:
        study = self.model._study
        return (1 + study.missed(self._theta, self.N) / study.seen)[study.stratum]
