"""The package's errors and warnings, and helpers that check arguments and word messages."""

import contextlib
import inspect
import math
import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from numbers import Real
from typing import Any

# contextlib stands between our own frames wherever we use a context manager.
_OUR_FILES = (os.path.dirname(__file__) + os.sep, contextlib.__file__)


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
    """A warning that a result needs care, such as a boundary estimate or an unbounded interval.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", CaptureWarning)  # Stop at any result that needs care.
    """


def warn(message: str) -> None:
    """Issue a CaptureWarning that points at the line of the user's code that caused it."""
    # Calls arrive at different depths, so count the frames up to the first outside the package.
    frame = inspect.currentframe()
    depth = 1
    while frame is not None and frame.f_code.co_filename.startswith(_OUR_FILES):
        frame = frame.f_back
        depth += 1
    warnings.warn(message, CaptureWarning, stacklevel=depth)


def quietly() -> AbstractContextManager:
    """Silence the package's warnings, as for a model that the user did not ask for."""
    return warnings.catch_warnings(action="ignore", category=CaptureWarning)


@contextmanager
def recorded_warnings(then_issue: bool = False) -> Iterator[list[str]]:
    """Hold back the package's warnings. The list has their texts once the block has ended."""
    notes: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as issued:
            warnings.simplefilter("always", CaptureWarning)
            yield notes
    finally:
        notes += dict.fromkeys(str(x.message) for x in issued if x.category is CaptureWarning)
        # Recording swallowed other packages' warnings too, so issue those again.
        for other in issued:
            if other.category is not CaptureWarning:
                warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
        for note in notes if then_issue else ():
            warn(note)


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Raise a DataError unless the argument called ``name`` is one of its choices."""
    if value not in tuple(choices):
        raise DataError(f"{name}={value!r} is not one of {', '.join(map(repr, choices))}.")


def quoted(values: Iterable[object], most: int = 8) -> str:
    """Quote up to ``most`` values for a message, shortened and with control characters escaped."""
    texts = [str(value) for value in values]
    shown = ", ".join(repr(text if len(text) <= 60 else text[:57] + "...") for text in texts[:most])
    return shown + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def positive(name: str, value: Any, *, whole: bool = False) -> float:
    """Return an argument as a float, or raise a DataError unless it is finite and above 0.

    With ``whole``, it must also be a whole number.
    """
    if not (isinstance(value, Real) and 0 < float(value) < math.inf) or (whole and value % 1):
        raise DataError(f"{name}={value!r} must be a {'whole ' if whole else ''}number above 0.")
    return float(value)
