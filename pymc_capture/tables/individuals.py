"""The link between a user's rows and the merged rows that a likelihood works on."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from pymc_capture.tables.table import Table


@dataclass(frozen=True)
class Individuals:
    """The user's rows of observed individuals, each linked to its merged row in the likelihood."""

    table: Table
    weights: Array  # (rows,) how many individuals each row stands for
    kind: Index  # (rows,) the merged row that each row belongs to
    columns: Sequence[str]  # the covariates that the model uses
    factors: Collection[str] = ()  # the columns that a formula declares to be factors
    labels: Sequence[str] = ()  # columns that name the rows better than the index does

    @property
    def index(self) -> pd.Index:
        """The labels of the rows, for results that are given row by row."""
        columns = [self.table.column(name) for name in self.labels]
        if len(columns) > 1:
            return pd.MultiIndex.from_arrays(columns)
        return pd.Index(columns[0]) if columns else self.table.frame.index

    def covariates(self) -> pd.DataFrame:
        """The covariates that the model uses, as they stand in the user's table."""
        columns = {name: self.table.column(name).array for name in self.columns}
        return pd.DataFrame(columns, index=self.index)

    def tally(self, records: np.ndarray, columns: Sequence[str]) -> pd.Series:
        """Count the individuals with each combination of capture record and these covariates.

        ``records`` has a row for each merged row. The result is indexed by a hash of the
        combination, so the data of two fits can be compared whatever the order of their rows.
        """
        frame = pd.DataFrame(records[self.kind].astype(float))
        for name in columns:
            column = self.table.column(name)
            # One type for numbers and one for text, so that 1 and 1.0 get the same hash.
            frame[name] = column.to_numpy(float if column.dtype.kind in "biuf" else str)
        keys = pd.util.hash_pandas_object(frame, index=False).to_numpy()
        return pd.Series(self.weights).groupby(keys).sum()
