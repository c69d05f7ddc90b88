"""The check of a weighted survey."""

import numpy as np

from pymc_capture.contract import Finding
from pymc_capture.models.multiplier.data import Sample
from pymc_capture.remedies import Hint

_LARGEST_CHANGE = 1.25


def influence(sample: Sample) -> Finding:
    """Fail if leaving out one respondent, or one cluster, would change N by over a quarter.

    This is a rule and not a test, so its p-value is 0 or 1.
    """
    marked, everyone = (np.bincount(sample.cluster, sample.weights * x) for x in (sample.marked, 1))
    ratios = (marked.sum() - marked) / (everyone.sum() - everyone) / sample.share
    is_steady = ratios.max() < _LARGEST_CHANGE and ratios.min() > 1 / _LARGEST_CHANGE
    return Finding(
        float(is_steady),
        "Leaving out one respondent, or one cluster, would change N by over a quarter. N may be "
        "wrong in either direction, and the interval is rough.",
        advice=[Hint("checking the largest weights"), Hint("a larger survey")],
    )
