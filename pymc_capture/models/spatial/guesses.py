"""First guesses: where the search for θ starts, and the habitat that is used if none is given."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from custom_ops.kernels import Array
from custom_ops.kernels.spatial import EXPONENTIAL, HALFNORMAL
from pymc_capture.inference.newton import maximize
from pymc_capture.models.spatial.data import Survey
from pymc_capture.models.spatial.designs import Detection
from pymc_capture.models.spatial.likelihood import SpatialLikelihood
from pymc_capture.models.spatial.survey.habitat import buffered, rounded

# The default habitat, in half-normal σ. It is wide enough for an exponential function too, so that
# all models of one study get the same habitat, and can be compared.
_BUFFER, _SPACING = 5.0, 0.5
# How the starts of two classes differ: half the gap in logit g0 and in log σ, and the logit share.
_SPLITS = ((0.7, 0, 0), (0.7, -0.35, 0), (0.7, 0.35, 0), (1.2, -0.2, -1.5), (1.2, 0.2, 1.5))


def rough_predictors(survey: Survey, shape: int) -> Array:
    """A logit g0 and a log σ that give about the captures and the movements that were seen."""
    sigma, captures = survey.rough_sigma, survey.captures
    mean = len(captures.animal) / len(captures)
    # This nearly solves mean = rate / (1 − exp(−rate)), for a count that cannot be 0.
    rate = max(mean - 1 / mean**2 if mean > 1.5 else 2 * (mean - 1), 0.05)
    reach = []
    for session in survey.sessions:
        sample = session.places[:: len(session.places) // 30 + 1] + sigma / 2
        squares = ((sample[:, None] - session.places) ** 2).sum(axis=2)
        reach.append((np.exp(-squares / (2 * sigma**2)) @ session.effort.sum(axis=0)).mean())
    level = math.log(rate / max(np.mean(reach), 1e-9))
    if shape == EXPONENTIAL:
        level, sigma = level + 0.8, 0.65 * sigma
    return np.array([min(level, 1.0), math.log(sigma)])


def with_starts(likelihood: SpatialLikelihood) -> tuple[SpatialLikelihood, list[Array]]:
    """Give a likelihood its starts, and a rule that keeps two classes in order.

    Also returns the contrast of θ that is positive in that order, if the classes can swap.
    """
    detection = likelihood.detection
    centre = np.zeros(likelihood.size)
    centre[: detection.size] = (
        rough_predictors(likelihood.survey, likelihood.shape) @ detection.shifts
    )
    if detection.classes == 1:
        return replace(likelihood, first_guesses=[centre]), []
    first, second = (detection.design[detection.of_class(latent)] for latent in range(2))
    gaps = np.zeros((2, likelihood.size))  # each predictor's mean, in class 2 less in class 1
    gaps[:, : detection.size] = (second - first).mean(axis=0)
    lengths = (gaps**2).sum(axis=1)
    if not (differs := lengths > 1e-12).any():  # Then the classes differ only in some slope.
        gaps[0, : detection.size] = max(
            (second - first).reshape(-1, detection.size), key=np.linalg.norm
        )
        lengths, differs = (gaps**2).sum(axis=1), np.array([True, False])
    steps = 2 * gaps[differs] / lengths[differs, None]
    starts = []
    for *apart, share in _SPLITS:
        # Where only σ differs, it takes the gaps that g0 would.
        starts.append(centre + (np.array(apart)[differs] if differs[0] else [apart[0] / 2]) @ steps)
        starts[-1][-1] = share
    if (swap := detection.class_swap()) is None:
        mirrored = [2 * centre - start for start in starts]
        return replace(likelihood, first_guesses=starts + mirrored), []
    contrast = steps[0] / np.linalg.norm(steps[0])
    canonical = partial(_in_order, contrast, swap)
    return replace(likelihood, first_guesses=starts, canonical=canonical), [contrast]


def _in_order(contrast: Array, swap: Array, theta: Array) -> Array:
    """The θ of the same model in which class 2 has the higher g0, or else the higher σ."""
    if contrast @ theta >= 0:
        return theta
    return np.r_[swap @ theta[: len(swap)], theta[len(swap) : -1], -theta[-1]]


def default_habitat(
    survey: Survey, buffer: float | None, spacing: float | None
) -> tuple[float, float]:
    """Choose whichever of the buffer and the spacing was not given, from the data alone."""
    if buffer is not None and spacing is not None:
        return buffer, spacing
    if not survey.moves:
        buffer = buffer or 4 * survey.rough_sigma
        return rounded(buffer), spacing or rounded(buffer / 10)
    sigma = _pilot_sigma(survey)
    # Many captures place a centre closely, and the cells must be fine enough to follow that.
    captures = len(survey.captures.animal) / len(survey.captures)
    chosen = rounded(sigma * min(_SPACING, 1.5 / math.sqrt(captures)))
    buffer = buffer or rounded(max(_BUFFER * sigma, 2 * (spacing or 0)))
    return buffer, spacing or min(chosen, rounded(buffer / 4))


def _pilot_sigma(survey: Survey) -> float:
    """The σ of the simplest model, on a coarse habitat that grows until it is wide enough.

    The spread of the captures alone is too small where the detectors cover less than a home range.
    """
    theta = rough_predictors(survey, HALFNORMAL)
    # Beyond the width of the detectors, σ has run off.
    widest = math.log(max(np.hypot(*np.ptp(own.places, axis=0)) for own in survey.sessions))
    group, detection = np.zeros(len(survey.captures), np.intp), Detection.plain(survey)
    for _ in range(4):
        before, sigma = theta[1], math.exp(theta[1])
        habitat = [buffered(session, 4 * sigma, 0.7 * sigma) for session in survey.sessions]
        pilot = SpatialLikelihood(survey, survey.captures, group, detection, habitat, HALFNORMAL)
        lower, upper = np.array([[-30, before - 1], [5, max(min(before + 1, widest), before)]])
        theta = maximize(pilot.conditional, theta, lower, upper, tolerance=1e-3, iterations=20)[0].x
        if theta[1] < before + 0.25:
            break
    return math.exp(theta[1])
