"""Read Parquet files."""

from typing import Any

import pandas as pd

from pymc_capture.errors import DataError
from pymc_capture.files import limits

_DIGITS_OF_A_FLOAT = 15


def read_parquet(content: bytes, file: str) -> pd.DataFrame:
    """Read a Parquet file, after checking from its metadata that it is not too large."""
    import pyarrow as pa
    import pyarrow.parquet

    try:
        source = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        metadata = source.metadata
        limits.check_shape(file, metadata.num_rows, metadata.num_columns)
        unpacked = sum(
            metadata.row_group(k).total_byte_size for k in range(metadata.num_row_groups)
        )
        limits.check_bytes(f"{file}, unpacked,", unpacked)
        table = source.read(use_threads=False)
        frame = table.to_pandas(date_as_object=False)
        # An index with a name is data, such as the ids.
        frame = frame.reset_index(drop=not any(frame.index.names)).rename(columns=str)
        for field in table.schema:
            if pa.types.is_decimal(field.type) and field.name in frame:
                frame[field.name] = _plain(table[field.name])
        return frame.set_axis(frame.index + 1)
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(f"Cannot read {file} as Parquet: {error}") from error


def _plain(decimals: Any) -> pd.Series:
    """Convert decimals to numbers. Whole ones that are too long for that are ids, and stay text."""
    texts = decimals.cast("string")
    if decimals.type.scale != 0:
        return texts.cast("float64").to_pandas()
    written = texts.to_pandas()
    is_id = (written.str.len() > _DIGITS_OF_A_FLOAT).any()
    return written if is_id else texts.cast("int64").to_pandas()
