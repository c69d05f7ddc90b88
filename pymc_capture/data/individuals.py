"""The link between a user's rows and the merged rows that a likelihood works on."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.data.design import Index
from pymc_capture.data.table import Table


@dataclass(frozen=True)
class Individuals:
    """The user's rows, how many each stands for, its merged row, and the covariates in use."""

    table: Table
    weights: Array
    kind: Index
    columns: Sequence[str]
    label: str | None = None  # a column that names the rows better than the index does

    @property
    def index(self) -> pd.Index:
        return pd.Index(self.table.column(self.label)) if self.label else self.table.frame.index

    def covariates(self) -> pd.DataFrame:
        columns = {name: self.table.column(name).array for name in self.columns}
        return pd.DataFrame(columns, index=self.index)
