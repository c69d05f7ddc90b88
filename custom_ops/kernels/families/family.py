"""The description of a count family: the functions and facts that each one supplies."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from custom_ops.kernels import Array, Derivatives

LogPmf = Callable[[Array, Array, float], Derivatives]
"""A log-probability, as a function of predictors (d, rows), counts (rows) and the occasions."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Family:
    """A distribution of an individual's number of captures.

    Its functions take the predictors as (d, rows), and the number of occasions, which is 0 unless
    it ``needs_occasions``. The first predictor is the one that a model's formula describes.
    Below, f(k) is the probability of k captures.

    Parameters
    ----------
    title, scale : str
        The family's name in a report, and the scale of its coefficients.
    log_pmf : function
        The log-probability of each count, with two derivatives. Numba must be able to compile it.
    moments : function
        Each row's mean and variance.
    link : function
        The value of the first predictor that gives a mean count. It centres starts and priors.
    draw : function
        A random count for each row, zeros included.
    dispersion : function, optional
        The constant c, given the occasions, if f(k+1)/f(k) is proportional to (1 + c k)/(k + 1).
        If the family has one shape, c is divided by it. This only speeds up missing covariates.
    shapes : tuple of (str, str)
        Each further predictor is the logarithm of a positive shape parameter. A pair holds that
        parameter's name, and what to tell the user when its estimate is infinite.
    special_cases, limits : tuple of Family
        The families that this one equals at some value of its shapes, and as they tend to infinity.
    canonical : bool
        Whether log f(k) − log f(0) is k times the predictor plus a constant. Fits are then quicker.
    needs_occasions : bool
        Whether the distribution depends on a fixed number of occasions.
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
    """Return the predictor that gives this mean, in a family with a log link."""
    return float(np.log(mean))
