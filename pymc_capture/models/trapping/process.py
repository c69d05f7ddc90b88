"""The trapping process itself, capture by capture."""

import numpy as np

from custom_ops.kernels import Array, kernel


@kernel
def _period(
    rng: np.random.Generator,
    traps: float,
    duration: float,
    unmarked: float,
    marked: float,
    alpha: float,
    beta: float,
    events: Array,
) -> int:
    """Write each capture's time, and whether it is a recapture, into ``events``. Count them."""
    now, caught = 0.0, 0
    while caught < traps:
        of_marked = beta * marked
        rate = alpha * max(unmarked, 0.0) + of_marked
        now += rng.standard_exponential() / ((traps - caught) * rate)
        if not now <= duration:
            break
        again = of_marked > 0 and rng.random() * rate < of_marked
        events[caught, 0], events[caught, 1] = now, again
        unmarked, marked, caught = unmarked - (not again), marked - again, caught + 1
    return caught


@kernel
def run_periods(
    rng: np.random.Generator, N: float, alpha: float, beta: float, traps: Array, durations: Array
) -> tuple[Array, Array, Array]:
    """Each period's catch, and each event's time and recapture flag. Removal has β = 0."""
    room = np.minimum(traps, N + 1).sum()
    events = np.empty((int(room if beta else min(room, N)) + 1, 2))
    caught, end, marked = np.zeros(len(traps)), 0, 0.0
    for i in range(len(traps)):
        count = _period(rng, traps[i], durations[i], N - marked, marked, alpha, beta, events[end:])
        marked += count - events[end : end + count, 1].sum()
        caught[i], end = count, end + count
    return caught, events[:end, 0].copy(), events[:end, 1].copy()


@kernel
def repeated_catches(
    rng: np.random.Generator,
    N: float,
    alpha: float,
    beta: float,
    traps: Array,
    durations: Array,
    marked: Array,
    replicates: int,
) -> Array:
    """Many catches of each period, which begins each time with the given number seen."""
    events = np.empty((int(min(traps.max(), N)) + 2, 2))
    catches = np.empty((len(traps), replicates))
    for i in range(len(traps)):
        for k in range(replicates):
            left, known = N - marked[i], marked[i]
            catches[i, k] = _period(rng, traps[i], durations[i], left, known, alpha, beta, events)
    return catches
