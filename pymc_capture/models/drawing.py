"""Draw an individual's number of captures, given that it was recorded."""

from collections.abc import Callable

import numpy as np

from custom_ops.kernels import Array, Index
from pymc_capture.contract import CountProbability

MOST_CAPTURES = 100_000  # the largest count that one individual may have
_TRIES = 20  # at a plain draw, before a count is found by inversion
_MOST_CELLS = 1_000_000  # counts × individuals in one step of the inversion


def draw_by_inversion(
    probability: CountProbability, kinds: Index, rng: np.random.Generator
) -> Array:
    """Draw a count for each of these merged rows.

    The probabilities of 1, 2, ... captures are taken from a uniform number until nothing of it
    remains. That is quick for low counts only, so they are taken in ever longer runs.
    """
    # The margin ends the loop even if rounding leaves the probabilities' sum just below 1.
    remainder = rng.random(len(kinds)) * (1 - 1e-9)
    counts = np.ones(len(kinds))
    pending = np.arange(len(kinds))
    first = 1
    while len(pending) and first < MOST_CAPTURES:
        end = min(first + min(first, _MOST_CELLS // len(pending) + 1), MOST_CAPTURES)
        left = remainder - probability(kinds[pending], np.arange(first, end)[:, None]).cumsum(0)
        counts[pending] += (left > 0).sum(axis=0)
        pending, remainder, first = pending[left[-1] > 0], left[-1][left[-1] > 0], end
    return counts


def draw_until_recorded(
    plain_draw: Callable[[Index], Array],
    probability: CountProbability,
    kinds: Index,
    rng: np.random.Generator,
) -> Array:
    """Draw a count for each of these merged rows, however high the counts are.

    ``plain_draw`` simulates individuals of some rows, and gives 0 for each who goes unrecorded.
    That soon succeeds for those who are easily caught. The rest mostly have low counts.
    """
    counts = np.zeros(len(kinds))
    pending = np.arange(len(kinds))
    for _ in range(_TRIES):
        counts[pending] = plain_draw(kinds[pending])
        tried, pending = len(pending), pending[counts[pending] == 0]
        if len(pending) in (0, tried):
            break
    counts[pending] = draw_by_inversion(probability, kinds[pending], rng)
    return counts
