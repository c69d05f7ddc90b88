"""Simulate a spatial study, and find how often the model expects an animal to be caught."""

import numpy as np
from scipy.special import expit

from custom_ops.kernels import Array, Index
from custom_ops.kernels.spatial import EXPONENTIAL, HAZARD_HALFNORMAL
from pymc_capture.errors import DataError
from pymc_capture.models.spatial.data import TRAPS, Captures
from pymc_capture.models.spatial.designs import MARKED, MARKED_HERE, NAIVE
from pymc_capture.models.spatial.likelihood import SpatialLikelihood

_PAIRS_AT_ONCE = 1_000_000  # animals × detectors
_MOST_CAPTURES = 10_000_000


@np.errstate(all="ignore")
def hazard(shape: int, level: Array, log_sigma: Array, distance: Array) -> Array:
    """The hazard of a detector in one unit of effort. ``level`` is logit g0, or log λ0."""
    scaled = distance * np.exp(-log_sigma)
    decay = np.exp(-scaled if shape == EXPONENTIAL else -(scaled**2) / 2)
    if shape == HAZARD_HALFNORMAL:
        return np.exp(level) * decay
    return -np.log1p(-np.minimum(expit(level) * decay, 1 - 1e-16))


def draw_captures(
    likelihood: SpatialLikelihood, theta: Array, group: Index, rng: np.random.Generator
) -> tuple[Captures, Index]:
    """Place an animal of each of these groups in the habitat, and run the study.

    Returns the captures, and the positions in ``group`` of the animals that were seen.
    """
    log_shares = likelihood.log_cell_shares(theta)
    shares, starts = np.exp(np.concatenate(log_shares)), np.cumsum([0, *map(len, log_shares)])
    cell = rng.choice(len(shares), len(group), p=shares / shares.sum())
    session = np.searchsorted(starts, cell, side="right") - 1
    latent = (rng.random(len(group)) > np.exp(likelihood.log_class_shares(theta)[0])).astype(
        np.intp
    )
    offsets = likelihood.detection.offsets[group, latent]
    events, died = [np.zeros((3, 0), np.intp)], np.zeros(len(group), bool)
    for j, cells in enumerate(likelihood.habitat):
        members = np.flatnonzero(session == j)
        pairs = len(members) * len(likelihood.survey.sessions[j].places)
        for block in np.array_split(members, pairs // _PAIRS_AT_ONCE + 1):
            centres = cells.places[:, cell[block] - starts[j]]
            own, died[block] = _run_session(likelihood, theta, j, centres, offsets[block], rng)
            events.append(np.array([block[own[0]], own[1], own[2]]))
    animal, occasion, detector = np.hstack(events)
    seen, animal = np.unique(animal, return_inverse=True)
    return Captures.of(session[seen], died[seen], animal, occasion, detector), seen


def _run_session(
    likelihood: SpatialLikelihood,
    theta: Array,
    session: int,
    centres: Array,
    offsets: Index,
    rng: np.random.Generator,
) -> tuple[Index, np.ndarray]:
    """Return the animal, occasion and detector of each capture, and which animals were lost."""
    survey, detection = likelihood.survey, likelihood.detection
    layout, loss_rate = survey.sessions[session], survey.loss_rate
    predictors = detection.design @ theta[likelihood.of_detection]
    distance = np.hypot(*(centres[:, :, None] - layout.places.T[:, None]))
    state, died = np.full(distance.shape, NAIVE), np.zeros(len(distance), bool)
    setting, unit_hazard = np.full(distance.shape, -1), np.empty(distance.shape)
    events = []
    for occasion, (effort, kinds) in enumerate(
        zip(layout.effort, detection.kinds[session], strict=True)
    ):
        before, setting = setting, np.take_along_axis(offsets, state, axis=1) + kinds
        new = setting != before
        level, log_sigma = predictors[setting[new]].T
        unit_hazard[new] = hazard(likelihood.shape, level, log_sigma, distance[new])
        animal, detector = _one_occasion(
            survey.detector, unit_hazard * effort * ~died[:, None], rng
        )
        events.append([animal, np.full(len(animal), occasion), detector])
        caught = np.unique(animal)
        state[caught] = np.maximum(state[caught], MARKED)
        state[animal, detector] = MARKED_HERE
        died[caught] = rng.random(len(caught)) < loss_rate
    return np.hstack(events), died


def _one_occasion(detector: str, hazards: Array, rng: np.random.Generator) -> tuple[Index, Index]:
    """The animal and the detector of each capture, from hazards that are (animals, detectors)."""
    if detector in TRAPS:
        animal = np.flatnonzero(rng.exponential(size=len(hazards)) < hazards.sum(axis=1))
        running = hazards[animal].cumsum(axis=1)
        return animal, (running <= running[:, -1:] * rng.random((len(animal), 1))).sum(axis=1)
    if detector == "proximity":
        animal, place = np.nonzero(rng.exponential(size=hazards.shape) < hazards)
        return animal, place
    if not hazards.sum() < _MOST_CAPTURES:
        raise DataError(f"These parameters give over {_MOST_CAPTURES:,} captures on one occasion.")
    counts = rng.poisson(hazards)
    animal, place = np.nonzero(counts)
    return animal.repeat(counts[animal, place]), place.repeat(counts[animal, place])


def occasion_counts(likelihood: SpatialLikelihood, theta: Array) -> Array:
    """By group, the probability that an animal seen is caught on 0, 1, 2, ... occasions."""
    detection, sessions = likelihood.detection, likelihood.survey.sessions
    if detection.responds_here:
        raise DataError(
            "With marked_here, the expected numbers of captures have no formula. Compare the data "
            "with those of fit.simulate()."
        )
    table = np.zeros((len(detection.offsets), max(len(own.occasions) for own in sessions) + 1))
    survival, log_classes = 1 - likelihood.survey.loss_rate, likelihood.log_class_shares(theta)
    for j, log_cells in enumerate(likelihood.log_cell_shares(theta)):
        for group, latent in np.ndindex(detection.offsets.shape[:2]):
            first, again = _chances_by_cell(likelihood, theta, j, detection.offsets[group, latent])
            # By cell, the chance of being alive after each number of captures so far.
            alive = np.zeros((len(first) + 1, len(log_cells)))
            alive[0] = np.exp(log_cells + log_classes[latent])
            for t in range(len(first)):
                caught = alive[: t + 1] * again[t]
                caught[0] = alive[0] * first[t]
                alive[: t + 1] -= caught
                alive[1 : t + 2] += survival * caught
                table[group, 1 : t + 2] += (1 - survival) * caught.sum(axis=1)
            table[group, 1 : len(alive)] += alive[1:].sum(axis=1)
    table[:, 1] += 1e-300  # An animal that can hardly be seen at all is seen once.
    return table / table.sum(axis=1, keepdims=True)


def _chances_by_cell(
    likelihood: SpatialLikelihood, theta: Array, session: int, offsets: Index
) -> tuple[Array, Array]:
    """The chances of a first capture and of a later one, each as (occasions, cells)."""
    planner, occasions = (
        likelihood.planner(session),
        len(likelihood.survey.sessions[session].occasions),
    )
    for offset in dict.fromkeys(offsets[[NAIVE, MARKED]].tolist()):
        for t in range(occasions):
            planner.add_seen(offset, t, t + 1)
    plan, no_weights = (
        planner.finished(likelihood.detection.design).plan,
        np.zeros(len(likelihood.habitat[session])),
    )
    log_total, shares = likelihood.values_of(plan, theta, session, no_weights, by_cell=True)
    chances = np.nan_to_num(np.exp(log_total)[:, None] * shares).clip(0, 1)
    return chances[:occasions], chances[-occasions:]
