"""Read a table from a file."""

import os

import pandas as pd

from pymc_capture.errors import DataError


def read(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a CSV file."""
    try:
        with open(path, "rb") as file:
            return pd.read_csv(file)
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {path}: {error}") from error
