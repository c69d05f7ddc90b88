"""What the fit of many sites adds: the number at each site, and predictions for others."""

import math
from typing import Any

import numpy as np
import pandas as pd
import scipy

from custom_ops.kernels import Array
from pymc_capture.errors import DataError
from pymc_capture.models.sites.designs import areas
from pymc_capture.models.sites.specification import SiteSpecification
from pymc_capture.results.fit import Fit
from pymc_capture.results.intervals import size_interval, two_sided_quantile
from pymc_capture.tables.table import Table, TableLike

_POISSON_SHAPE = 1e12  # A negative binomial with this shape stands for the Poisson.


class SiteFit(Fit):
    """The Fit of a SiteModel. N is the total at the sites: those seen, and those missed.

    Examples
    --------
    >>> import pandas as pd, pymc_capture as pc
    >>> sites = pd.DataFrame({"p1": [9, 4, 0, 7], "p2": [3, 4, 0, 2], "p3": [1, 1, 0, 2]})
    >>> fit = pc.SiteModel(sites, passes=["p1", "p2", "p3"]).fit()
    >>> fit.params.round(2).to_dict()
    {'abundance[Intercept]': 2.2, 'capture[Intercept]': 0.21}
    """

    specification: SiteSpecification

    def sites(self, level: float = 0.95) -> pd.DataFrame:
        """The number of animals at each site, in the order of the table.

        N is the number seen, plus the number expected to be missed. The limits allow for chance in
        that number and for the uncertain parameters. They are whole numbers, unless N lies beyond.

        Parameters
        ----------
        level : float
            The confidence level, such as 0.95.

        Returns
        -------
        pandas.DataFrame
            ``seen``, ``N``, ``lower`` and ``upper``. With an area, also ``density``,
            ``density_lower`` and ``density_upper``.

        Examples
        --------
        >>> import pandas as pd, pymc_capture as pc
        >>> sites = pd.DataFrame({"p1": [9, 4, 0, 7], "p2": [3, 4, 0, 2], "p3": [1, 1, 0, 2]})
        >>> pc.SiteModel(sites, passes=["p1", "p2", "p3"]).fit().sites().iloc[0].round(1).to_dict()
        {'seen': 13.0, 'N': 13.8, 'lower': 13.0, 'upper': 17.0}
        """
        model = self.specification
        terms, seen = model.sites.at(self.estimate.theta), model.sites.seen
        missed = np.exp(terms.log_missed.value)
        spread = self._standard_errors(terms.gradient_by_site(terms.log_missed.gradient))
        lower, upper = _count_limits(missed, terms.shape + seen, spread, level)
        # No site misses more than all do. That is the only limit where a standard error is none.
        most = size_interval(self.estimate, level, "profile")[0].upper - self.n
        is_unknown = np.isnan(spread) | (spread > 2) | math.isinf(most)
        lower, upper = np.where(is_unknown, 0, lower), np.where(is_unknown, np.ceil(most), upper)
        limits = np.minimum(lower, missed), np.maximum(upper, missed)
        figures = dict(
            zip(["N", "lower", "upper"], seen + np.array([missed, *limits]), strict=True)
        )
        table = pd.DataFrame({"seen": seen.astype(int), **figures}, model.survey.labels)
        return _with_densities(table, np.exp(model.sites.log_area)) if model.area else table

    def predict(self, new_sites: TableLike, level: float = 0.95) -> pd.DataFrame:
        """The expected number of animals at sites that were not surveyed.

        Parameters
        ----------
        new_sites : DataFrame or path
            A row for each site, with the covariates of abundance and any area.
        level : float
            The confidence level, such as 0.95.

        Returns
        -------
        pandas.DataFrame
            ``N`` is the mean of such sites, with its limits ``lower`` and ``upper``. The number at
            any one of them lies between ``count_lower`` and ``count_upper``. With an area, there
            are also ``density``, ``density_lower`` and ``density_upper``.

        Examples
        --------
        >>> import pandas as pd, pymc_capture as pc
        >>> sites = pd.DataFrame({"p1": [9, 4, 0, 7], "p2": [3, 4, 0, 2], "area": [2, 2, 1, 2]})
        >>> fit = pc.SiteModel(sites, passes=["p1", "p2"], area="area").fit()
        >>> round(fit.predict(pd.DataFrame({"area": [10]}))["N"][0])
        52
        """
        model, table = self.specification, Table.of(new_sites, "new_sites")
        design = model.abundance.to_user.T @ model.abundance.design.for_table(table)
        gradients = np.vstack([design, np.zeros((model.size - len(design), len(table)))])
        area = areas(table, model.area, model.survey.sites)
        mean = area * np.exp(self.estimate.theta @ gradients)
        spread = self._standard_errors(gradients)
        with np.errstate(over="ignore"):
            factor = np.exp(two_sided_quantile(level) * spread)
        is_unknown = np.isnan(spread)
        lower = np.where(is_unknown, 0, mean / factor)
        upper = np.where(is_unknown, np.inf, mean * factor)
        if math.isinf(size_interval(self.estimate, level, "profile")[0].upper):
            upper = np.full(len(table), np.inf)
        counts = _count_limits(mean, model.sites.at(self.estimate.theta).shape, spread, level)
        result = pd.DataFrame({"N": mean, "lower": lower, "upper": upper}, table.frame.index)
        result["count_lower"] = np.where(is_unknown, 0, counts[0])
        result["count_upper"] = np.fmax(counts[1], np.ceil(upper))
        return _with_densities(result, area) if model.area else result

    def _standard_errors(self, gradients: Array) -> Array:
        """The errors of functions with these gradients in θ. An undetermined one has NaN."""
        if self.estimate.size_is_fixed:
            raise DataError("This needs standard errors, which a fit with N fixed does not give.")
        maximum = self.estimate.required_maximum
        variances = (gradients * (maximum.covariance[1:, 1:] @ gradients)).sum(axis=0)
        drift = np.linalg.norm(maximum.flat[1:].T @ gradients, axis=0)
        is_determined = drift <= 1e-3 * np.linalg.norm(gradients, axis=0)
        return np.where(is_determined, np.sqrt(variances.clip(0)), np.nan)

    def _cells(self, kind: str | None) -> tuple[pd.DataFrame, Any]:
        """The number seen at each site that was visited, with its mean and variance."""
        model = self.specification
        terms, visited = model.sites.at(self.estimate.theta), model.survey.made.any(axis=0)
        expected = terms.mean_seen
        columns = {"observed": model.sites.seen.astype(int), "expected": expected}
        cells = pd.DataFrame(columns, model.survey.labels.to_flat_index().rename("site"))[visited]
        return cells, (expected * (1 + expected / terms.shape))[visited]

    def _pearson(self, least_expected: float, kind: str) -> Any:
        raise DataError("Sites have too few animals each for Pearson's test. Use fit.checks().")


def _count_limits(
    means: Array, shapes: Array | float, spread: Array, level: float
) -> tuple[Array, Array]:
    """The limits of counts whose means are uncertain, with a relative error of ``spread``.

    A negative binomial with the same mean and variance stands in for each.
    """
    tail = scipy.special.ndtr(-two_sided_quantile(level))
    shape = 1 / ((1 + 1 / shapes) * (1 + spread**2) - 1 + 1 / _POISSON_SHAPE)
    chance = np.minimum(shape / (shape + means), 1 - 1e-15)
    lower, upper = scipy.stats.nbinom.ppf([[tail], [1 - tail]], shape, chance)
    return lower, upper


def _with_densities(table: pd.DataFrame, area: Array) -> pd.DataFrame:
    names = {"density": "N", "density_lower": "lower", "density_upper": "upper"}
    return table.assign(**{new: table[old] / area for new, old in names.items()})
