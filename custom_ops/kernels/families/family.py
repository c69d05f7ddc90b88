"""What a count family supplies."""

from collections.abc import Callable
from dataclasses import dataclass

from custom_ops.kernels import Array, Jet

LogPmf = Callable[[Array, Array, float], Jet]
"""Takes predictors (d, rows), counts (rows) and the number of occasions."""


@dataclass(frozen=True)
class Family:
    """A distribution of an individual's number of captures.

    Its first predictor follows the formula. Each of ``shapes`` names one more: the logarithm of a
    positive parameter. ``moments`` gives the mean and the variance. In a ``canonical`` family the
    Hessian does not depend on the count, so observed and expected information agree.

    The variance must be μ + c μ², with f(k+1)/f(k) proportional to (1 + c k)/(k + 1). c is
    ``contagion(occasions)``, or with a shape the reciprocal of that shape.
    """

    title: str
    scale: str
    log_pmf: LogPmf
    moments: Callable[[Array, float], tuple[Array, Array]]
    contagion: Callable[[float], float] = lambda occasions: 0.0
    shapes: tuple[str, ...] = ()
    canonical: bool = False
    needs_occasions: bool = False
