"""What every estimate of N offers, whether it comes from one model or from many."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, TypeVar

import pandas as pd

from pymc_capture.errors import DataError
from pymc_capture.results.values import Interval


def path_may_come_first(report: Callable[..., str]) -> Callable[..., str]:
    """Let ``report(path, title)`` stand beside ``report(level)``, which was released first."""

    @wraps(report)
    def either_way(self: Any, *arguments: Any, **options: Any) -> str:
        if arguments and isinstance(arguments[0], str | os.PathLike):
            named = dict(zip(["path", "title"], arguments, strict=False))
            return report(self, *arguments[2:], **named, **options)
        return report(self, *arguments, **options)

    return either_way


def titled(text: str, title: str | None) -> str:
    """Put any title above a report's text."""
    return f"{title}\n\n{text}" if title else text


class Result(ABC):
    """An estimate ``N`` of a population, of which ``n`` were seen."""

    N: float
    n: int

    @property
    @abstractmethod
    def se(self) -> float:
        """The standard error of N."""

    @abstractmethod
    def interval(self, level: float = 0.95) -> Interval:
        """The interval of N."""

    @abstractmethod
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate ``estimate``, ``se``, ``lower`` and ``upper``, with N in the first row."""

    @abstractmethod
    def profile(self, values: Sequence[float] | None = None) -> pd.DataFrame:
        """Tabulate the ``ratio`` statistic at values of N. The interval is where it is small."""

    @abstractmethod
    def checks(self) -> pd.DataFrame:
        """Tabulate each check's ``status``, ``pvalue`` and ``message``."""

    @abstractmethod
    def to_dict(self, level: float = 0.95) -> dict[str, Any]:
        """The result in the types of JSON."""

    @abstractmethod
    def report(
        self,
        level: float = 0.95,
        *,
        warnings: bool = True,
        path: str | os.PathLike[str] | None = None,
        title: str | None = None,
    ) -> str:
        """The result as text. With a path, it also writes a page."""

    @abstractmethod
    def _repr_html_(self) -> str:
        """The report as HTML, for a notebook."""

    @property
    @abstractmethod
    def _title(self) -> str:
        """A name for this result among others."""

    def __str__(self) -> str:
        return self.report()


ResultType = TypeVar("ResultType", bound=Result)


def named(
    results: Mapping[str, Any] | Sequence[Any], kind: type[ResultType]
) -> dict[str, ResultType]:
    """Check that the user's results are all of the class ``kind``, and return them by name.

    Those in a list are named after their models, and numbered if two names are the same.
    """
    if isinstance(results, Result) or len(results) == 0:
        raise DataError("Give a list of fits, or a dict from names to fits.")
    for result in results.values() if isinstance(results, Mapping) else results:
        if not isinstance(result, kind):
            raise DataError(f"Give fits, as from model.fit(), not a {type(result).__name__}.")
    if isinstance(results, Mapping):
        return {str(name): result for name, result in results.items()}
    titles = [result._title for result in results]  # noqa: SLF001 (It is not for users.)
    if len(set(titles)) < len(titles):
        titles = [f"{number}: {title}" for number, title in enumerate(titles, 1)]
    return dict(zip(titles, results, strict=True))
