"""Read Stata's .dta files."""

import io
import warnings
from collections import Counter
from typing import Any

import pandas as pd

from pymc_capture.errors import DataError
from pymc_capture.files import limits


def looks_like_dta(content: bytes, file: str) -> bool:
    """Whether a file is in Stata's format, judged by its first bytes."""
    # Before Stata 13, a file opens with its version, its byte order and a 1. Other files could
    # start so too, so the extension must agree.
    is_old = content[1:3] in (b"\1\1", b"\2\1") and 102 <= content[0] <= 115
    return content.startswith(b"<stata_dta>") or (is_old and file.lower().endswith(".dta"))


def read_dta(content: bytes, file: str) -> pd.DataFrame:
    """Read a Stata file into a table.

    A column with value labels becomes its labels, unless it is 0/1 or some values have no label.
    Values that share a label stay apart, as "other (2)" and "other (3)".
    """

    def read(rows: int, **options: Any) -> pd.DataFrame:
        with pd.read_stata(io.BytesIO(content), iterator=True, preserve_dtypes=False) as reader:
            # pandas refuses a shared label, and it uses these very dictionaries when it reads.
            for labels in reader.value_labels().values():
                _make_distinct(labels)
            return reader.read(rows, **options)

    try:
        with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
            columns = len(reader.variable_labels())
        limits.check_shape(file, 1, columns)
        # One row more than the limits allow is enough to show that a file is too large.
        rows_to_read = min(limits.MAX_ROWS, limits.MAX_CELLS // max(columns, 1), len(content)) + 1
        frame = read(rows_to_read, convert_categoricals=False)
        limits.check_shape(file, *frame.shape)
        with warnings.catch_warnings(action="ignore"):  # pandas warns of labels read in chunks.
            labelled = read(rows_to_read)
    except DataError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        cause = " ".join(str(error).split())[:200] or "it has no rows"
        raise DataError(f"Cannot read {file} as Stata's ({cause}). Export it as CSV.") from error
    for name, column in labelled.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            is_fully_labelled = all(isinstance(label, str) for label in column.cat.categories)
            if is_fully_labelled and not frame[name].dropna().isin([0, 1]).all():
                frame[name] = column
        elif pd.api.types.is_string_dtype(column):
            frame[name] = column.mask(column == "")  # That is Stata's missing text.
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _make_distinct(labels: dict[Any, str]) -> None:
    """Add its value to each label that several values share, in place."""
    uses = Counter(labels.values())
    labels |= {value: f"{label} ({value})" for value, label in labels.items() if uses[label] > 1}
