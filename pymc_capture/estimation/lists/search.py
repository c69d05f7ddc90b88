"""Explore the log-linear models of a table where there are too many to fit them all."""

from collections.abc import Callable

import numpy as np
import scipy

from custom_ops.kernels import Array, Mask
from pymc_capture.estimation.lists.batch import ListFits, Tally, joined

CHAINS = 32
LEAST_STEPS, MOST_STEPS = 300, 1_500  # of each chain


def ascend(tally: Tally, start: Mask, merit: Callable[[ListFits], Array]) -> tuple[Mask, ListFits]:
    """Add or drop the term that helps most, until none does. Return the end, and all on the way."""
    parts = [tally.fit(start[None])]
    best, height = start, parts[0].usable(merit(parts[0]))[0]
    while True:
        parts.append(near := tally.fit(tally.batch.hierarchy.neighbours(best)))
        heights = near.usable(merit(near))
        if not heights.max() > height + 1e-6:
            break
        best, height = near.models[heights.argmax()], heights.max()
    every = joined(parts)
    return best, every.take(np.unique(every.models, axis=0, return_index=True)[1])


def sample_models(tally: Tally, steps: int, rng: np.random.Generator) -> tuple[ListFits, Array]:
    """The models that Metropolis chains tried (Madigan and York, 1995), and their weights.

    Keeping only the best models would drop the many poor ones that together hold most of the
    probability, and would narrow the interval.
    """
    hierarchy, parts = tally.batch.hierarchy, []
    places: dict[bytes, int] = {}
    heights: list[float] = []

    def locate(models: Mask) -> list[int]:
        keys = [model.tobytes() for model in models]
        if new := {key: row for row, key in enumerate(keys) if key not in places}:
            places.update({key: place for place, key in enumerate(new, len(places))})
            parts.append(fitted := tally.fit(models[list(new.values())]))
            heights.extend(fitted.usable(tally.log_weight(fitted)).tolist())
        return [places[key] for key in keys]

    # Heterogeneity and many pairs can explain the same overlaps, so chains start from both.
    starts = np.zeros((2, hierarchy.size), bool)
    starts[1, -1] = True
    ends = np.array([ascend(tally, start, tally.log_weight)[0] for start in starts])
    reached = np.array([heights[place] for place in locate(ends)])
    models = np.resize(ends[reached > reached.max() - 10], (CHAINS, hierarchy.size))
    current, visits = locate(models), []

    # Most three-way terms lack a margin at any time, and heterogeneity moves N most.
    often = np.ones(hierarchy.size)
    often[: len(hierarchy.interactions)] = [1 / (len(term) - 1) for term in hierarchy.interactions]
    often[-1] = hierarchy.lists / 2
    for terms in rng.choice(len(often), (steps, CHAINS), p=often / often.sum()):
        proposed = models.copy()
        proposed[np.arange(CHAINS), terms] ^= True
        chains = np.flatnonzero(hierarchy.is_valid(proposed)).tolist()
        for chain, place in zip(chains, locate(proposed[chains]), strict=True):
            if heights[place] - heights[current[chain]] > -rng.standard_exponential():
                models[chain], current[chain] = proposed[chain], place
        visits.append(current.copy())
    counts = np.bincount(np.ravel(visits[steps // 8 :]), minlength=len(heights))
    return joined(parts), _weights(np.array(heights), counts)


def _weights(log_weights: Array, visits: np.ndarray) -> Array:
    """Each visited model's probability p, divided by its chance 1 − exp(−cp) of a visit.

    So a rare model stands for those like it that were missed, and a common one has its exact
    weight, however unevenly the chains dwelt. c makes the mean of log p that of the visits.
    """
    heights = log_weights[visits > 0] - log_weights[visits > 0].max()
    wanted = np.average(heights, weights=visits[visits > 0])

    def relative(log_c: float) -> Array:
        return 1 / scipy.special.exprel(-np.exp(heights + log_c))

    def excess(log_c: float) -> float:
        return np.average(heights, weights=relative(log_c)) - wanted

    log_c = -30.0 if excess(-30) >= 0 else 30.0
    if excess(-30) < 0 < excess(30):
        log_c = scipy.optimize.brentq(excess, -30, 30)
    weights = np.zeros(len(visits))
    weights[visits > 0] = relative(log_c)
    return weights / weights.sum()
