"""The rival explanations of the same records, in words that the verdict can use."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from pymc_capture.results.distribution import Distribution


class Feature(NamedTuple):
    """A way in which capture may depart from equal chances for all."""

    rank: int  # Of the features in which two explanations differ, the verdict asks about the first.
    condition: str  # completes "If ..."
    question: str  # completes "To choose, you need to know ..."


ONE_INFLATION = Feature(
    1,
    "some are caught once and never again",
    "whether capture can put an individual off for good, or one individual can have several "
    "records",
)
RESPONSE = Feature(
    2,
    "a first capture changes the chance of later ones",
    "whether being caught makes an individual trap-shy or trap-happy",
)
LAST_OCCASION = Feature(
    3,
    "a capture changes the chance on the next occasion",
    "whether an individual's captures come in runs, as when it moves in and out of reach",
)
TWO_CLASSES = Feature(
    4,
    "one group is harder to catch than the rest",
    "whether the population has a distinct group that is harder to catch",
)
SMOOTH_DIFFERENCES = Feature(
    5,
    "individuals differ by degrees in how easily they are caught",
    "how much individuals differ in how easily they are caught",
)


@dataclass(frozen=True)
class Explanation:
    """One account of how the records came about, with what its models together say of N."""

    condition: str  # completes "If ..."
    features: tuple[Feature, ...]
    weight: float  # the total weight of its models
    distribution: Distribution

    @property
    def N(self) -> float:
        return self.distribution.quantile(0)

    def chance_above(self, N: float) -> float:
        """The probability that the population is larger than N, if this explanation is right."""
        return float(scipy.special.ndtr(-self.distribution.scores_of(np.array(N))))

    def deciding_question(self, rival: "Explanation") -> str:
        """What a user would need to know to choose between this explanation and another."""
        return min(set(self.features) ^ set(rival.features)).question
