"""The package's errors and warnings."""

import inspect
import math
import os
import warnings
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


class DataError(ValueError):
    """The data, the formula or an argument cannot be used. The message says what to change.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> pc.CountModel("captures ~ lenght", pc.load_prinia())  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    pymc_capture.errors.DataError: There is no column 'lenght'. Did you mean 'length'? ...
    """


class EstimationError(RuntimeError):
    """The data are valid, but the estimate that was asked for does not exist.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> once = pc.load_prinia().assign(captures=1)
    >>> pc.CountModel("captures ~ 1", once).fit()  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    pymc_capture.errors.EstimationError: Everyone was seen exactly once, ...
    """


class CaptureWarning(UserWarning):
    """A result stands, but needs care: a boundary estimate, say, or an unbounded interval.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", CaptureWarning)  # Stop at any result that needs care.
    """


def warn(message: str) -> None:
    """Issue a CaptureWarning that points at the user's own line."""
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, CaptureWarning, stacklevel=depth)


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse an argument that is not one of its choices."""
    if value not in tuple(choices):
        raise DataError(f"{name}={value!r} is not one of {', '.join(map(repr, choices))}.")


def quoted(values: Iterable[object], most: int = 8) -> str:
    """List users' text for a message, shortened and with control characters escaped."""
    texts = [str(value) for value in values]
    shown = ", ".join(repr(text if len(text) <= 60 else text[:57] + "...") for text in texts[:most])
    return shown + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def positive(name: str, value: Any, *, whole: bool = False) -> float:
    """An argument that must be a number above 0."""
    if not (isinstance(value, Real) and 0 < float(value) < math.inf) or (whole and value % 1):
        raise DataError(f"{name}={value!r} must be a {'whole ' if whole else ''}number above 0.")
    return float(value)
