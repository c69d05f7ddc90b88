"""A user's table, with checks whose messages name the column, the row and the remedy."""

import difflib
import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from custom_ops.kernels import Array, Mask
from pymc_capture.errors import DataError, quoted
from pymc_capture.files.reading import read_file

_ROWS_NAMED = 5
_SMALL = 500  # cells
_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


@dataclass(frozen=True)
class Table:
    """A DataFrame, and the name of the file that it came from, if any."""

    frame: pd.DataFrame
    file_name: str | None = None
    weights: str | None = None  # In MARK's format a row is never taken as one individual.
    sizes: Array | None = None  # how many each row stands for, once that is known

    @classmethod
    def read(cls, path: str | os.PathLike, **options: Any) -> "Table":
        frame, weights = read_file(path, **options)
        return cls(frame, Path(path).name, weights)

    @classmethod
    def of(
        cls,
        data: "TableLike",
        argument: str = "data",
        *,
        allow_empty: bool = False,
        copy: bool = True,
    ) -> "Table":
        """Take a DataFrame or read a path. A copy is safe from later changes to the frame."""
        if isinstance(data, Table):
            table = data
        elif isinstance(data, pd.DataFrame):
            table = cls(data.copy(deep=not _COPIES_ON_WRITE) if copy else data)
            if not all(isinstance(name, str) for name in table.names):
                table = cls(table.frame.set_axis([str(name) for name in data.columns], axis=1))
        elif isinstance(data, str | os.PathLike):
            table = cls.read(data)
        else:
            raise DataError(
                f"{argument} must be a pandas DataFrame or a path, not {type(data).__name__}."
            )
        if len(table) == 0 and not allow_empty:
            raise DataError(f"{table.file_name or argument} is empty: it has no rows of data.")
        return table

    def __len__(self) -> int:
        return len(self.frame)

    def where(self, keep: Mask) -> "Table":
        """The chosen rows, which keep their labels for later messages."""
        sizes = None if self.sizes is None else self.sizes[keep]
        return self if keep.all() else replace(self, frame=self.frame[keep], sizes=sizes)

    @cached_property
    def _columns(self) -> dict[str, pd.Series]:
        """The columns fetched so far. pandas takes as long over each as a step of a fit takes."""
        return {}

    @cached_property
    def names(self) -> list[str]:
        return self.frame.columns.tolist()

    def find(self, name: str) -> str | None:
        """The column that a name means: itself, or the only one that differs by case or by "#"."""
        matches = (
            [c for c in self.names if c == name]
            or [c for c in self.names if c.strip().casefold() == name.casefold()]
            or [c for c in self.names if "#" in c + name and _bare(c) == _bare(name)]
        )
        if len(matches) > 1:
            raise DataError(
                f"{name!r} could mean any of the columns {quoted(matches)}. Rename all but one."
            )
        return matches[0] if matches else None

    def column(self, name: str) -> pd.Series:
        """A column, or an error that suggests the nearest name."""
        if name in self._columns:
            return self._columns[name]
        found = self.find(name)
        if found is not None:
            return self._columns.setdefault(name, _decoded(self.frame[found]))
        columns = list(self.frame.columns)
        nearest = difflib.get_close_matches(name, columns, n=1, cutoff=0.5)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise DataError(
            f"There is no column {name!r}.{hint} The columns are {quoted(columns, 20)}."
        )

    def cells(self, name: str) -> list[Any]:
        """A column as a list. pandas gives all of a small table sooner than it gives one column."""
        if self._cells is None or self.names.count(name) != 1:
            return self.column(name).tolist()
        return self._cells[self.names.index(name)]

    @cached_property
    def _cells(self) -> list[list[Any]] | None:
        is_small = len(self) * len(self.names) <= _SMALL
        return self.frame.to_numpy(object).T.tolist() if is_small else None

    def name_rows(self, chosen: ArrayLike) -> str:
        """Say which rows a mask picks: by index label, or in a file counting from 1."""
        labels = self.frame.index[np.asarray(chosen, dtype=bool)]
        shown = [label + 1 if self.file_name else label for label in labels[:_ROWS_NAMED]]
        text = f"row{'s' if len(labels) > 1 else ''} {', '.join(map(str, shown))}"
        if len(labels) > _ROWS_NAMED:
            text += f" and {len(labels) - _ROWS_NAMED:,} more"
        return f"data {text} of {self.file_name}" if self.file_name else text

    def refuse(self, bad: ArrayLike, name: str, values: ArrayLike, remedy: str) -> None:
        """Raise a DataError if any row is bad. It names the rows and shows the first bad value."""
        mask = np.asarray(bad, dtype=bool)
        if mask.any():
            value = np.asarray(values)[mask][0]
            shown = f"{value:.10g}" if isinstance(value, float | np.number) else quoted([value])
            such = "bad values such as" if mask.sum() > 1 else "the value"
            raise DataError(f"{name!r} has {such} {shown} in {self.name_rows(mask)}. {remedy}")

    def complete(self, name: str, remedy: str = "Fill in each gap.") -> pd.Series:
        """A column that has no missing value."""
        column = self.column(name)
        gaps = np.asarray(column.array.isna())
        if gaps.any():
            count = f"{gaps.sum():,} missing value{'s' if gaps.sum() > 1 else ''}"
            if self.sizes is not None and (many := self.sizes[gaps].sum()) != gaps.sum():
                count = f"missing values for {many:,.0f} individuals"
            raise DataError(f"{name!r} has {count}, in {self.name_rows(gaps)}. {remedy}")
        return column

    def numbers(
        self, name: str, gap_remedy: str = "Fill in each gap.", *, copy: bool = True
    ) -> NDArray[np.float64]:
        """A complete column of finite numbers."""
        values = as_numbers(self.column(name), copy)
        if not np.isfinite(values).all():
            column = self.complete(name, gap_remedy)
            self.refuse(~np.isfinite(values), name, column, "Every value must be a finite number.")
        return values

    def check_whole(self, name: str, values: NDArray[np.float64], least: int, remedy: str) -> None:
        """Refuse values that are fractional or below the least."""
        self.refuse((values < least) | (values != np.rint(values)), name, values, remedy)


TableLike: TypeAlias = pd.DataFrame | str | os.PathLike | Table


def _bare(name: str) -> str:
    """A header within a comment loses its mark, and "# caught" keeps it."""
    return name.lstrip("# ").casefold()


def _decoded(column: pd.Series) -> pd.Series:
    """pandas can neither sort nor convert an Arrow dictionary, so it becomes its values."""
    inner = getattr(getattr(column.dtype, "pyarrow_dtype", None), "index_type", None)
    if inner is None:
        return column
    return column.astype(pd.ArrowDtype(column.dtype.pyarrow_dtype.value_type))


def as_numbers(column: pd.Series, copy: bool = True) -> NDArray[np.float64]:
    """The column as floats, with NaN wherever a cell is not a number."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy().astype(float, copy=copy)
    if not pd.api.types.is_numeric_dtype(column):
        column = pd.to_numeric(column.astype(str), errors="coerce")
    return column.to_numpy(dtype=float, na_value=np.nan, copy=True)
