"""Score tests, which need no second fit, and the tail probabilities of their statistics.

A test adds parameters to a fitted model. ``gradient`` and ``information`` are those of the larger
model at the fit, with the ``fitted`` parameters first and the added ones after them.
"""

import math

import numpy as np
import scipy

from custom_ops.kernels import Array
from pymc_capture.errors import EstimationError

# A term cannot be tested if fitting the model leaves it less than this share of its information.
_NEGLIGIBLE = 1e-6


class Absorbed(EstimationError):
    """Raised when the fitted parameters already account for the effect that a test looks for."""

    def __init__(self) -> None:
        super().__init__("The model allows for it already, or these data cannot show it.")


def inverse(information: Array) -> Array:
    """Invert an information matrix in the directions that the data determine, with 0 in others."""
    values, axes = np.linalg.eigh(information)
    kept = values > 1e-9 * values.max(initial=0)
    return (axes[:, kept] / values[kept]) @ axes[:, kept].T


def efficient_score(gradient: Array, information: Array, fitted: int) -> tuple[Array, Array]:
    """The score of the added parameters and its covariance, allowing for the fitted parameters.

    The score's regression on that of the fitted parameters is removed. It is then valid near their
    maximum, and not only exactly at it (Neyman's C(α)).
    """
    regression = information[fitted:, :fitted] @ inverse(information[:fitted, :fitted])
    covariance = information[fitted:, fitted:] - regression @ information[:fitted, fitted:]
    return gradient[fitted:] - regression @ gradient[:fitted], covariance


def chi_square_score(gradient: Array, information: Array, fitted: int) -> tuple[float, int, Array]:
    """The χ² statistic of the added parameters, its degrees of freedom and the efficient score."""
    score, covariance = efficient_score(gradient, information, fitted)
    values, axes = np.linalg.eigh(covariance)
    kept = values > _NEGLIGIBLE * np.abs(information[fitted:, fitted:]).max(initial=0)
    if not kept.any():
        raise Absorbed
    return float(((score @ axes[:, kept]) ** 2 / values[kept]).sum()), int(kept.sum()), score


def score_pvalue(gradient: Array, information: Array, fitted: int) -> tuple[float, bool]:
    """Test the added parameters. Return the p-value, and whether the first one's score is > 0."""
    statistic, df, score = chi_square_score(gradient, information, fitted)
    return float(scipy.special.chdtrc(df, statistic)), bool(score[0] > 0)


def upper_tail(z: float, skewness: float) -> float:
    """The probability that a standardized statistic exceeds z.

    It is that of a gamma distribution with the given skewness, or of the normal if the skewness is
    negligible or negative.
    """
    if skewness < 1e-3:
        return math.erfc(z / math.sqrt(2)) / 2
    # A gamma of shape k has mean k, variance k and skewness 2 / √k.
    shape = 4 / skewness**2
    return float(scipy.special.gammaincc(shape, max(shape + z * math.sqrt(shape), 0)))


def sum_of_squares_tail(statistic: float, covariance: Array) -> tuple[float, int]:
    """The p-value and degrees of freedom of Σ z², for normal z with this covariance.

    It is distributed as a weighted sum of χ² variables (Chernoff and Lehmann, 1954), which is
    approximated by matching three moments. With less than half a degree of freedom there is no
    p-value.
    """
    weights = np.linalg.eigvalsh(covariance).clip(0)
    if (df := round(weights.sum())) == 0:
        return math.nan, 0
    # With weights λ, the sum has mean Σ λ, variance 2 Σ λ² and third central moment 8 Σ λ³.
    spread = math.sqrt(2 * (weights**2).sum())
    skewness = 8 * (weights**3).sum() / spread**3
    return upper_tail((statistic - weights.sum()) / spread, skewness), df
