"""Limits on input, far above real use, so that a wrong file is refused before it fills memory."""

from pymc_capture.errors import DataError

MAX_BYTES = 500_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 50_000_000


def check_bytes(what: str, size: int) -> None:
    """Refuse a file that is too large."""
    if size > MAX_BYTES:
        raise DataError(f"{what} is over the limit of {MAX_BYTES:,} bytes. Drop unused columns.")


def check_shape(what: str, rows: int, columns: int) -> None:
    """Refuse a table that is too large."""
    for unit, size, limit in [
        ("rows", rows, MAX_ROWS),
        ("columns", columns, MAX_COLUMNS),
        ("cells", rows * columns, MAX_CELLS),
    ]:
        if size > limit:
            raise DataError(f"{what} has at least {size:,} {unit}. The limit is {limit:,}.")
