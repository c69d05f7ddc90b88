"""The small result types, an interval and a test, and the conversion of results to JSON's types."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class Interval(NamedTuple):
    """A confidence interval. An unbounded limit is ``inf``.

    Examples
    --------
    >>> lower, upper = Interval(181.2, 499.4)
    >>> upper
    499.4
    """

    lower: float
    upper: float


@dataclass(frozen=True)
class TestResult:
    """A test's statistic and p-value. ``df`` is None where the statistic is standard normal.

    Examples
    --------
    >>> print(TestResult("Ratio test of age = 0", 4.0, 0.0455, df=1))
    Ratio test of age = 0: statistic 4.00 on 1 df, p = 0.045
    """

    __test__ = False  # Keeps pytest from collecting this class in users' own test files.

    name: str
    statistic: float
    pvalue: float
    df: int | None = None

    def __str__(self) -> str:
        if self.df == 0:
            return f"{self.name}: not tested, since the model leaves no degree of freedom"
        df = "" if self.df is None else f" on {self.df} df"
        return f"{self.name}: statistic {self.statistic:.2f}{df}, p = {self.pvalue:.2g}"


def to_json_types(value: Any) -> Any:
    """Convert a value, and any nested in it, to JSON's types. Infinity and NaN become None."""
    if isinstance(value, dict):
        return {str(name): to_json_types(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json_types(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
