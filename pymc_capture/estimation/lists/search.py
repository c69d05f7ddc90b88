"""Explore the log-linear models of a table where there are too many to fit them all."""

from collections.abc import Callable

import numpy as np
import scipy

from custom_ops.kernels import Array, Mask
from pymc_capture.estimation.lists.batch import ListFits, Tally, joined

CHAINS = 32
LEAST_STEPS, MOST_STEPS = 300, 1_500  # of each chain


def ascend(tally: Tally, start: Mask, merit: Callable[[ListFits], Array]) -> tuple[Mask, ListFits]:
    """Climb from ``start`` by adding or dropping the term that helps most, until none does.

    Return the model where the climb ends, and the fits of all the distinct models that it tried.
    """
    fits = [tally.fit(start[None])]
    best = start
    best_merit = fits[0].usable(merit(fits[0]))[0]
    while True:
        neighbours = tally.fit(tally.batch.hierarchy.neighbours(best))
        fits.append(neighbours)
        merits = neighbours.usable(merit(neighbours))
        if not merits.max() > best_merit + 1e-6:
            break
        best, best_merit = neighbours.models[merits.argmax()], merits.max()
    tried = joined(fits)
    return best, tried.take(np.unique(tried.models, axis=0, return_index=True)[1])


def sample_models(tally: Tally, steps: int, rng: np.random.Generator) -> tuple[ListFits, Array]:
    """Sample models by Metropolis chains (Madigan and York, 1995).

    Return the fits of all the models that were tried, and their weights. Keeping only the best
    models would drop the many poor ones that together have most of the probability, and would
    narrow the interval.
    """
    hierarchy = tally.batch.hierarchy
    fits = []
    places: dict[bytes, int] = {}  # each fitted model's place, by the bytes of its flags
    log_weights: list[float] = []

    def locate(models: Mask) -> list[int]:
        """Each model's place among those fitted. Any that is new is fitted first."""
        keys = [model.tobytes() for model in models]
        if new := {key: row for row, key in enumerate(keys) if key not in places}:
            places.update({key: place for place, key in enumerate(new, len(places))})
            fitted = tally.fit(models[list(new.values())])
            fits.append(fitted)
            log_weights.extend(fitted.usable(tally.log_weight(fitted)).tolist())
        return [places[key] for key in keys]

    # Heterogeneity and many pairs can explain the same overlaps, so chains start from both.
    starts = np.zeros((2, hierarchy.size), bool)
    starts[1, -1] = True
    optima = np.array([ascend(tally, start, tally.log_weight)[0] for start in starts])
    optimum_weights = np.array([log_weights[place] for place in locate(optima)])
    # Share the chains between the two local optima, unless one is far worse than the other.
    models = np.resize(
        optima[optimum_weights > optimum_weights.max() - 10], (CHAINS, hierarchy.size)
    )
    current = locate(models)
    visits = []

    # Propose three-way terms less often, since most of them lack a margin at any time. Propose
    # heterogeneity, the last term, more often, since it moves N most.
    rates = np.ones(hierarchy.size)
    rates[: len(hierarchy.interactions)] = [1 / (len(term) - 1) for term in hierarchy.interactions]
    rates[-1] = hierarchy.lists / 2
    for terms in rng.choice(len(rates), (steps, CHAINS), p=rates / rates.sum()):
        proposed = models.copy()
        proposed[np.arange(CHAINS), terms] ^= True
        chains = np.flatnonzero(hierarchy.is_valid(proposed)).tolist()
        for chain, place in zip(chains, locate(proposed[chains]), strict=True):
            # The Metropolis test: minus an exponential draw is the log of a uniform one.
            if log_weights[place] - log_weights[current[chain]] > -rng.standard_exponential():
                models[chain], current[chain] = proposed[chain], place
        visits.append(current.copy())
    # The first eighth of the steps is the warm-up.
    counts = np.bincount(np.ravel(visits[steps // 8 :]), minlength=len(log_weights))
    return joined(fits), _visit_weights(np.array(log_weights), counts)


def _visit_weights(log_weights: Array, visits: np.ndarray) -> Array:
    """Weigh each visited model by its probability p over its chance of being visited.

    That chance is taken to be 1 − exp(−cp). So a rare model stands for those like it that were
    missed, and a common one has its exact weight, however unevenly the chains dwelt. The constant c
    is chosen so that the weighted mean of log p equals its mean over the visits.
    """
    log_p = log_weights[visits > 0] - log_weights[visits > 0].max()
    mean_over_visits = np.average(log_p, weights=visits[visits > 0])

    def relative_weights(log_c: float) -> Array:
        # This is cp / (1 − exp(−cp)), computed so that it stays accurate for a tiny cp.
        return 1 / scipy.special.exprel(-np.exp(log_p + log_c))

    def excess(log_c: float) -> float:
        return np.average(log_p, weights=relative_weights(log_c)) - mean_over_visits

    # Where no root lies in the range, take the end that comes nearest.
    log_c = -30.0 if excess(-30) >= 0 else 30.0
    if excess(-30) < 0 < excess(30):
        log_c = scipy.optimize.brentq(excess, -30, 30)
    weights = np.zeros(len(visits))
    weights[visits > 0] = relative_weights(log_c)
    return weights / weights.sum()
