"""The link between a user's rows and the merged rows that a likelihood works on."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from pymc_capture.tables.table import Table


@dataclass(frozen=True)
class Individuals:
    """The user's rows, how many each stands for, its merged row, and the covariates in use."""

    table: Table
    weights: Array
    kind: Index
    columns: Sequence[str]
    factors: Collection[str] = ()  # the columns that a formula declares to be factors
    label: str | None = None  # a column that names the rows better than the index does

    @property
    def index(self) -> pd.Index:
        return pd.Index(self.table.column(self.label)) if self.label else self.table.frame.index

    def covariates(self) -> pd.DataFrame:
        columns = {name: self.table.column(name).array for name in self.columns}
        return pd.DataFrame(columns, index=self.index)

    def tally(self, records: np.ndarray, columns: Sequence[str]) -> pd.Series:
        """How many have each merged row's record with these covariates, whatever their order."""
        frame = pd.DataFrame(records[self.kind].astype(float))
        for name in columns:
            column = self.table.column(name)
            frame[name] = column.to_numpy(float if column.dtype.kind in "biuf" else str)
        keys = pd.util.hash_pandas_object(frame, index=False).to_numpy()
        return pd.Series(self.weights).groupby(keys).sum()
