"""Score tests, which need no second fit, and the tails of their statistics."""

import math

import numpy as np
import scipy

from custom_ops.kernels import Array
from pymc_capture.errors import EstimationError

_NEGLIGIBLE = 1e-6  # of the information that a term would have if nothing were fitted


class Absorbed(EstimationError):
    """The model's own parameters leave nothing for a test to see."""

    def __init__(self) -> None:
        super().__init__("The model allows for it already, or these data cannot show it.")


def inverse(information: Array) -> Array:
    """The inverse in the directions that the data determine, and 0 in the others."""
    values, axes = np.linalg.eigh(information)
    kept = values > 1e-9 * values.max(initial=0)
    return (axes[:, kept] / values[kept]) @ axes[:, kept].T


def efficient_score(gradient: Array, information: Array, fitted: int) -> tuple[Array, Array]:
    """The score of the later parameters and its covariance, given that the first were fitted.

    Taking out its regression on their score lets it be used near their maximum (Neyman's C(α)).
    """
    regression = information[fitted:, :fitted] @ inverse(information[:fitted, :fitted])
    covariance = information[fitted:, fitted:] - regression @ information[:fitted, fitted:]
    return gradient[fitted:] - regression @ gradient[:fitted], covariance


def chi_square_score(gradient: Array, information: Array, fitted: int) -> tuple[float, int, Array]:
    """The statistic, its degrees of freedom, and the efficient score."""
    score, covariance = efficient_score(gradient, information, fitted)
    values, axes = np.linalg.eigh(covariance)
    kept = values > _NEGLIGIBLE * np.abs(information[fitted:, fitted:]).max(initial=0)
    if not kept.any():
        raise Absorbed
    return float(((score @ axes[:, kept]) ** 2 / values[kept]).sum()), int(kept.sum()), score


def score_pvalue(gradient: Array, information: Array, fitted: int) -> tuple[float, bool]:
    """The p-value of the later parameters, and whether the first of them would be positive."""
    statistic, df, score = chi_square_score(gradient, information, fitted)
    return float(scipy.special.chdtrc(df, statistic)), bool(score[0] > 0)


def upper_tail(z: float, skewness: float) -> float:
    """Of a standardized statistic: that of a gamma with its skewness, or else the normal's."""
    if skewness < 1e-3:
        return math.erfc(z / math.sqrt(2)) / 2
    shape = 4 / skewness**2
    return float(scipy.special.gammaincc(shape, max(shape + z * math.sqrt(shape), 0)))


def sum_of_squares_tail(statistic: float, covariance: Array) -> tuple[float, int]:
    """The p-value and degrees of freedom of Σ z², for normal z with this covariance.

    The sum is a weighted one of χ² variables (Chernoff and Lehmann, 1954), which is matched in
    three moments. With less than half a degree of freedom there is no p-value.
    """
    weights = np.linalg.eigvalsh(covariance).clip(0)
    if (df := round(weights.sum())) == 0:
        return math.nan, 0
    spread = math.sqrt(2 * (weights**2).sum())
    return upper_tail((statistic - weights.sum()) / spread, 8 * (weights**3).sum() / spread**3), df
