"""Moran's removal estimator, which ignores that traps fill."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.inference.estimate import Options
from pymc_capture.models.totals.fit import TotalsFit
from pymc_capture.models.totals.model import RemovalModel
from pymc_capture.models.trapping.data import catch_column
from pymc_capture.models.trapping.depletion import NO_DEPLETION, check_several_periods
from pymc_capture.results.fit import Fit, issue_warnings
from pymc_capture.tables.periods import period_order
from pymc_capture.tables.screening.overlooked import several_populations, unused_effort
from pymc_capture.tables.table import Table, TableLike


def moran(caught: Sequence[int] | Array | pd.Series | TableLike) -> Fit:
    """Moran's (1951) removal estimate: each period takes each animal left with probability p.

    It is the full likelihood of a RemovalModel with equal effort. Where traps fill, it
    overestimates N: use TrappingModel.

    Parameters
    ----------
    caught : list of int, DataFrame or path
        Each period's catch in order, or a table with that column.

    Returns
    -------
    Fit

    References
    ----------
    Moran (1951). Biometrika 38, 307–311.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> fit = pc.moran(pc.load_rattus()["caught"])
    >>> round(fit.N), round(fit.se)
    (519, 33)
    """
    table = _catch_table(caught)
    catches = catch_column(table)[period_order(table)]
    check_several_periods(catches)
    model = RemovalModel(catches)
    specification = model.specification
    specification.unit = "period"
    if not specification.has_peak:
        raise EstimationError(NO_DEPLETION)
    estimate = specification.maximized(Options())
    remedy = "give it to RemovalModel as effort, or to TrappingModel as traps or duration"
    estimate.notes += unused_effort(table, [], remedy, of_periods=True) + several_populations(table)
    description = replace(
        specification.describe(estimate),
        title=f"Moran's removal estimator ({len(catches):,} periods, traps that never fill)",
        legend=["p is the chance that an animal is caught in one period."],
    )
    return issue_warnings(TotalsFit(estimate, description, model))


def _catch_table(caught: Sequence[int] | Array | pd.Series | TableLike) -> Table:
    """The catches as a table with the column ``caught``, from a table or a plain list."""
    if isinstance(caught, TableLike):
        return Table.of(caught, "caught").with_index_as_columns()
    if np.asarray(caught, dtype=object).ndim != 1:
        raise DataError("caught must be a list of each period's catch, or a table with 'caught'.")
    return Table.of(pd.DataFrame({"caught": caught}), "caught").with_index_as_columns()
