"""Explore the log-linear models of a table where there are too many to fit them all."""

from collections.abc import Callable

import numpy as np

from custom_ops.kernels import Array, Mask
from pymc_capture.selection.batch import Fitted, Tally, joined

CHAINS = 16
_STEPS_FOR_EACH_PAIR = 30


def ascend(tally: Tally, start: Mask, merit: Callable[[Fitted], Array]) -> tuple[Mask, Fitted]:
    """Add or drop the term that helps most, until none does. Return the end, and all on the way."""
    parts = [tally.fit(start[None])]
    best, height = start, np.nan_to_num(merit(parts[0])[0], nan=-np.inf)
    while True:
        parts.append(tally.fit(tally.batch.hierarchy.neighbours(best)))
        heights = np.nan_to_num(merit(parts[-1]), nan=-np.inf)
        if not heights.max() > height + 1e-6:
            break
        best, height = parts[-1].models[heights.argmax()], heights.max()
    every = joined(parts)
    return best, every.take(np.unique(every.models, axis=0, return_index=True)[1])


def steps(lists: int) -> int:
    """Of each chain."""
    return _STEPS_FOR_EACH_PAIR * lists * (lists - 1) // 2


def sample_models(tally: Tally, rng: np.random.Generator) -> tuple[Fitted, Array]:
    """The models that Metropolis chains tried, and the share of their time spent in each.

    This is Madigan and York's (1995) MC³. Keeping only the best models would drop the many poor
    ones that together hold most of the probability, and would narrow the interval.
    """
    hierarchy, places, parts = tally.batch.hierarchy, {}, []
    known: list[float] = []

    def log_posterior(fitted: Fitted) -> Array:
        return fitted.log_evidence + hierarchy.log_prior(fitted.models)

    def locate(models: Mask) -> list[int]:
        new = {model.tobytes(): model for model in models if model.tobytes() not in places}
        if new:
            places.update({key: place for place, key in enumerate(new, len(places))})
            parts.append(tally.fit(np.array(list(new.values()))))
            known.extend(np.nan_to_num(log_posterior(parts[-1]), nan=-np.inf))
        return [places[model.tobytes()] for model in models]

    # Heterogeneity and many pairs can explain the same overlaps, so chains start from both.
    starts = np.zeros((2, hierarchy.size), bool)
    starts[1, -1] = True
    ends = np.array([ascend(tally, start, log_posterior)[0] for start in starts])
    heights = np.nan_to_num(log_posterior(tally.fit(ends)), nan=-np.inf)
    models = np.resize(ends[heights > heights.max() - 10], (CHAINS, hierarchy.size))
    current, visits = locate(models), []

    # Most three-way terms lack a margin at any time, and heterogeneity moves N most.
    often = np.ones(hierarchy.size)
    often[: len(hierarchy.interactions)] = [
        len(term) == 2 or 0.5 for term in hierarchy.interactions
    ]
    often[-1] = hierarchy.lists / 2
    for terms in rng.choice(len(often), (steps(hierarchy.lists), CHAINS), p=often / often.sum()):
        proposed = models.copy()
        proposed[range(CHAINS), terms] ^= True
        chains = np.flatnonzero(hierarchy.is_valid(proposed))
        for chain, place in zip(chains, locate(proposed[chains]), strict=True):
            if known[place] - known[current[chain]] > -rng.standard_exponential():
                models[chain], current[chain] = proposed[chain], place
        visits.append(current.copy())
    counts = np.bincount(np.ravel(visits[len(visits) // 8 :]), minlength=len(known))
    return joined(parts), counts / counts.sum()
