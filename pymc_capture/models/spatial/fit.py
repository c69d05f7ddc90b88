"""The fit of a spatial model, which adds density and the activity centres."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymc_capture.errors import DataError, check_choice
from pymc_capture.models.spatial.specification import SpatialSpecification
from pymc_capture.models.spatial.survey.habitat import SQUARE_METRES
from pymc_capture.results.rows import RowFit


class SpatialFit(RowFit):
    """The fit of a SpatialModel. N is the number in the habitat, so it grows with the buffer.

    Where it tabulates numbers of captures, those are the occasions on which an animal was caught.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> fit = pc.SpatialModel(*pc.load_simulated_voles()).fit()
    >>> fit.params.index.tolist()
    ['capture[Intercept]', 'scale[Intercept]', 'density[Intercept]']
    """

    specification: SpatialSpecification

    def density(
        self, unit: str = "ha", level: float = 0.95, method: str | None = None
    ) -> pd.Series | pd.DataFrame:
        """The mean density in the habitat, with its interval.

        Parameters
        ----------
        unit : "ha" or "km2"
        level : float
            The confidence level, such as 0.95.
        method : str, optional
            The kind of interval, as in ``interval``.

        Returns
        -------
        pandas.Series, or with several sessions a DataFrame with a row for each
            ``estimate``, ``se``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.SpatialModel(*pc.load_simulated_voles()).fit()
        >>> fit.density().round(1).to_dict()
        {'estimate': 27.0, 'se': 4.2, 'lower': 19.7, 'upper': 36.2}
        """
        table = self.specification.densities(self.estimate, level, method) * _hectares_in(unit)
        return table if len(table) > 1 else table.iloc[0].rename(f"density per {unit}")

    def activity_centers(self) -> pd.DataFrame:
        """Where each animal that was seen probably has the centre of its range.

        Returns
        -------
        pandas.DataFrame
            By animal, the centre's mean ``x`` and ``y`` given its captures, and ``sd``, its
            standard deviation along one axis. The parameters are taken as known.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.SpatialModel(*pc.load_simulated_voles()).fit()
        >>> fit.activity_centers().head(2).round()
              x     y   sd
        id
        1   4.0  30.0  8.0
        2   5.0  80.0  8.0
        """
        likelihood = self.specification.likelihood
        table = np.empty((self.n, 3))
        for j, (cells, members) in enumerate(
            zip(likelihood.habitat, likelihood.members, strict=True)
        ):
            chances = likelihood.values(self.estimate.theta, j, by_cell=True)[1][: len(members)]
            origin = cells.places.mean(axis=1)  # Squares of map coordinates would lose digits.
            places = cells.places.T - origin
            mean = chances @ places
            variance = (chances @ places**2 - mean**2).mean(axis=1).clip(0)
            table[members] = np.column_stack([mean + origin, np.sqrt(variance)])
        return pd.DataFrame(table, self.specification.rows.index, ["x", "y", "sd"])

    def density_surface(self, unit: str = "ha") -> pd.DataFrame:
        """The density in each cell of the habitat.

        Parameters
        ----------
        unit : "ha" or "km2"

        Returns
        -------
        pandas.DataFrame
            ``x`` and ``y``, after ``session`` if there are several. ``expected`` is the density of
            the formula. ``realized`` adds up the probable centres of the animals seen, and those
            expected to be missed. It shows where these animals were, and not why.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.SpatialModel(*pc.load_simulated_voles()).fit()
        >>> fit.density_surface()[["expected", "realized"]].mean().round(1).tolist()
        [27.0, 27.0]
        """
        model, theta = self.specification, self.estimate.theta
        likelihood, tables = model.likelihood, {}
        sizes = np.bincount(likelihood.group, model.contributions(self.estimate))
        for j, log_shares in enumerate(likelihood.log_cell_shares(theta)):
            cells, seen = likelihood.habitat[j], len(likelihood.members[j])
            logs, chances = likelihood.values(theta, j, by_cell=True)
            expected = self.N * np.exp(log_shares)
            missed = expected - (sizes * np.exp(logs[seen:])) @ chances[seen:]
            numbers = np.array([expected, chances[:seen].sum(axis=0) + missed.clip(0)])
            densities = numbers * len(cells) / cells.hectares * _hectares_in(unit)
            table = np.vstack([cells.places, densities]).T[np.argsort(cells.rows)]
            label = model.survey.sessions[j].label
            tables[label] = pd.DataFrame(table, columns=["x", "y", "expected", "realized"])
        surface = pd.concat(tables, names=["session", None]).reset_index(0, drop=len(tables) == 1)
        return surface.reset_index(drop=True)

    def abundance(self, by: str | Sequence[str], level: float = 0.95) -> pd.DataFrame:
        """The number in the habitat of each kind of animal, as in ``RowFit.abundance``.

        Parameters
        ----------
        by : str or list of str
            Columns of the captures that never change within an animal.
        level : float
            The confidence level, such as 0.95.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.SpatialModel(*pc.load_simulated_voles(), scale="~ sex").fit()
        >>> fit.abundance("sex")["N"].round().to_dict()
        {'f': 72.0, 'm': 73.0}
        """
        survey = self.specification.survey
        for name in [by] if isinstance(by, str) else by:
            if survey.log.find(name) and (
                survey.of_sessions.find(name) or not survey.animals.find(name)
            ):
                raise DataError(
                    f"{name!r} does not describe the animals: it changes between an animal's "
                    'captures, or only between sessions. For sessions, fit density="~ session".'
                )
        return super().abundance(by, level)


def _hectares_in(unit: str) -> float:
    check_choice("unit", unit, SQUARE_METRES)
    return SQUARE_METRES[unit] / SQUARE_METRES["ha"]
