"""What a count family supplies."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from custom_ops.kernels import Array, Derivatives

LogPmf = Callable[[Array, Array, float], Derivatives]
"""Takes predictors (d, rows), counts (rows) and the number of occasions."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Family:
    """A distribution of an individual's number of captures.

    Its functions take the predictors as (d, rows), and the number of occasions, which is 0 unless
    it ``needs_occasions``. The first predictor follows the formula.

    Parameters
    ----------
    title, scale : str
        Its name in a report, and what its coefficients are on.
    log_pmf : function
        The log-probability of each count, with two derivatives. Numba must be able to compile it.
    moments : function
        Each row's mean and variance.
    link : function
        The first predictor that gives a mean. Starting values and priors are centred by it.
    draw : function
        A count for each row, zeros included.
    dispersion : function, optional
        From the occasions to c, if f(k+1)/f(k) is proportional to (1 + c k)/(k + 1). With one
        shape, c is divided by that. It only makes missing covariates quicker.
    shapes : tuple of (str, str)
        For each further predictor, the positive parameter of which it is the logarithm, and what
        to tell the user when the estimate of that is infinite.
    special_cases, limits : tuple of Family
        The families that this one gives at some value of its shapes, and as they grow for ever.
    canonical : bool
        Whether log f(k) − log f(0) is k times the predictor plus a constant, which is quicker.
    advice : str
        What to try if N has no estimate.
    """

    title: str
    scale: str
    log_pmf: LogPmf
    moments: Callable[[Array, float], tuple[Array, Array]]
    link: Callable[[float, float], float]
    draw: Callable[[Array, float, np.random.Generator], np.ndarray]
    dispersion: Callable[[float], float] | None = None
    shapes: tuple[tuple[str, str], ...] = ()
    special_cases: tuple["Family", ...] = ()
    limits: tuple["Family", ...] = ()
    canonical: bool = False
    needs_occasions: bool = False
    advice: str = ""


def log_link(mean: float, occasions: float) -> float:
    return float(np.log(mean))
