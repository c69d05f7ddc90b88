"""The checks of a spatial fit: of its habitat, its recaptures, its traps and its animals."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy
from scipy.spatial import KDTree

from custom_ops.kernels import Array
from custom_ops.kernels.spatial import EXPONENTIAL
from pymc_capture.contract import Finding
from pymc_capture.errors import EstimationError
from pymc_capture.inference.newton import Point, maximize
from pymc_capture.inference.scores import Absorbed, inverse, upper_tail
from pymc_capture.models.spatial.data import Survey
from pymc_capture.models.spatial.designs import MARKED, MARKED_HERE
from pymc_capture.models.spatial.drawing import draw_captures
from pymc_capture.models.spatial.likelihood import SpatialLikelihood
from pymc_capture.models.spatial.survey.habitat import Cells, rounded
from pymc_capture.remedies import MORE_COVARIATES, Hint, Remedy
from pymc_capture.results.checks.verdicts import worse_of
from pymc_capture.tables.merging import Merge

_TOLERATED = 0.01  # the change in density that a wider or a finer habitat may make
_FEWEST_MOVES = 10
_FULLEST = 0.6  # the share of single-catch traps that may be full
_SIMULATED = 2_000  # animals seen, whose scores show what chance alone does
_MOST_DRAWN = 20_000_000  # animals × detectors, for that sample


def recaptures(survey: Survey) -> Finding:
    return Finding.by_rule(
        survey.moves < _FEWEST_MOVES,
        f"A known animal turned up at a new detector only {survey.moves} "
        f"time{'s' * (survey.moves != 1)}. σ rests on those moves, so density and its interval are "
        "rough.",
        [Hint("more occasions, or detectors that are closer together")],
    )


def share_full(survey: Survey) -> float:
    """The share of the working traps that held an animal on an occasion."""
    captures = survey.captures
    full = Merge.of(captures.session[captures.animal], captures.occasion, captures.detector).first
    return len(full) / sum(np.count_nonzero(session.effort) for session in survey.sessions)


def full_traps(survey: Survey) -> Finding:
    full = share_full(survey)
    return Finding.by_rule(
        full > _FULLEST,
        f"The traps were full {full:.0%} of the time, but the model lets a trap take "
        "any number of animals. g0 is then too low, and differences in density are understated.",
        [Hint("two traps at each place in the next study")],
    )


class SpatialTests:
    """The checks that refit or simulate the model, near its estimate θ.

    ``buffer`` is None for a habitat of the user's own. ``formulas`` are those of capture and scale.
    """

    def __init__(
        self,
        likelihood: SpatialLikelihood,
        theta: Array,
        buffer: float | None,
        formulas: Sequence[str],
    ) -> None:
        self._likelihood, self._start, self._buffer = likelihood, theta, buffer
        self._capture, self._scale = formulas

    @cached_property
    def _top(self) -> Point:
        """The maximum of the conditional likelihood, which is what every refit is compared with."""
        return _refit(self._likelihood, self._start)

    def _change(self, habitat: Sequence[Cells], counted: Sequence[int]) -> float:
        """The relative change in density on another habitat, in the first cells of each session."""
        other, before = replace(self._likelihood, habitat=habitat), self._top.x
        theta = _refit(other, before).x
        shares = zip(other.log_cell_shares(theta), counted, strict=True)
        size = other.inverse_probabilities(theta).sum() * sum(
            np.exp(x[:n]).sum() for x, n in shares
        )
        change = size / self._likelihood.inverse_probabilities(before).sum() - 1
        if not math.isfinite(change):
            raise EstimationError("The test cannot be computed at this estimate.")
        return float(change)

    def spacing(self) -> Finding:
        finer = [cells.finer() for cells in self._likelihood.habitat]
        change = self._change(finer, list(map(len, finer)))
        half = finer[0].spacing
        smaller = rounded(np.clip(self._sigmas.min() / 2, half / 2, half))
        return Finding.by_rule(
            abs(change) > _TOLERATED,
            f"The cells are too large: with cells half as wide, density is {_percent(change)}.",
            [Remedy({"spacing": smaller}) if self._buffer else Hint(f"cells of {smaller:g} m")],
        )

    @cached_property
    def _sigmas(self) -> Array:
        plans, coefficients = self._likelihood.plans, self._start[self._likelihood.of_detection]
        return np.exp(
            np.concatenate([own.plan.design[:, 1] @ coefficients for own in plans]).clip(max=50)
        )

    def buffer(self) -> Finding:
        """Refit with all the ground from which an animal could be caught.

        A habitat of the user's may end at a coast. So there the check fails only for the ground
        beyond its farthest cells, where a buffer would have cut it off.
        """
        likelihood = self._likelihood
        reach = self._sigmas.max() * (10 if likelihood.shape == EXPONENTIAL else 5)
        beyond_rim, all_around, farthest = [], [], 0.0
        for session, cells in zip(likelihood.survey.sessions, likelihood.habitat, strict=True):
            detectors = session.working_places
            distances = KDTree(detectors).query(cells.places.T)[0]
            farthest = max(farthest, distances.max())
            places, nearest = cells.around(detectors, min(reach, 4 * distances.max()))
            at_rim = distances[nearest] > distances.max() - 1.5 * cells.spacing
            beyond_rim.append(cells.with_more(places[at_rim], nearest[at_rim]))
            all_around.append(cells.with_more(places, nearest))
        counted = list(map(len, likelihood.habitat))
        change = self._change(all_around, counted)
        if self._buffer is None and abs(change) > _TOLERATED >= abs(
            self._change(beyond_rim, counted)
        ):
            raise EstimationError(
                "Some animals could be caught from outside the habitat. If any live there, density "
                f"is {_percent(change)}. The estimate stands if that edge is a real one, such as a "
                "coast. Otherwise extend the habitat."
            )
        wider = rounded(np.clip(reach, 1.5 * farthest, 5 * farthest))
        return Finding.by_rule(
            abs(change) > _TOLERATED,
            "The habitat is too small: animals from beyond it could be caught. With a wider one, "
            f"density is {_percent(change)}.",
            [
                Remedy({"buffer": wider})
                if self._buffer
                else Hint(
                    f"a habitat that reaches {wider:g} m from the detectors, unless none live there"
                )
            ],
        )

    def behavior(self) -> Finding:
        return worse_of(lambda: self._response(MARKED), lambda: self._response(MARKED_HERE))

    def _response(self, state: int) -> Finding:
        """The likelihood ratio test of a term for a response to capture."""
        likelihood, term = self._likelihood, "marked" if state == MARKED else "marked_here"
        larger = replace(likelihood, detection=likelihood.detection.with_response(state))
        place = likelihood.detection.size
        start = larger.conditional(np.insert(self._top.x, place, 0.0))
        # The term is new only if the others leave it some information of its own.
        others = np.delete(np.arange(larger.size), place)
        scores = np.subtract(*_scores(larger, start.x))
        left = np.linalg.lstsq(scores[others].T, scores[place])[0] @ scores[others] - scores[place]
        if not left @ left > 1e-6 * (scores[place] @ scores[place]) + 1e-12:
            raise Absorbed
        top = _refit(larger, start)
        where = "at the same detector " * (state == MARKED_HERE)
        if top.x[place] > 0:
            fault = "too often: they like the traps, or the bait. Density is probably too low."
        else:
            fault = "too seldom: they avoid the traps, or leave. Density is probably too high."
        return Finding(
            float(scipy.special.chdtrc(1, max(2 * (top.value - self._top.value), 0))),
            f"Animals that have been caught are caught again {where}{fault}",
            enough=len(likelihood.captures.animal) >= len(likelihood.captures) + _FEWEST_MOVES,
            advice=[Remedy({"capture": _with_term(self._capture, term)})],
        )

    def heterogeneity(self) -> Finding:
        """The score test for a random effect on g0 or on σ, whichever is the worse.

        Animals simulated from the fit give the score's variance and skewness.
        """
        likelihood, theta = self._likelihood, self._top.x
        if likelihood.is_mixture:
            raise Absorbed
        rng, seen = np.random.default_rng(0), len(likelihood.captures)
        sizes = likelihood.inverse_probabilities(theta)
        detectors = max(len(session.places) for session in likelihood.survey.sessions)
        count = int(min(_SIMULATED * sizes.mean(), _MOST_DRAWN / detectors))
        group = rng.choice(likelihood.group, count, p=sizes / sizes.sum())
        captures, chosen = draw_captures(likelihood, theta, group, rng)
        if len(chosen) < _SIMULATED / 10:
            raise EstimationError("Too small a share of the animals is seen to simulate this test.")
        simulated = replace(likelihood, captures=captures, group=group[chosen])
        (scores, effects), (own_scores, own_effects) = (
            _effect_scores(own, theta) for own in (simulated, likelihood)
        )
        # Fitting θ absorbs the part of each statistic that its regression on θ's score explains.
        regression = effects @ scores.T @ inverse(scores @ scores.T)
        residuals = effects - regression @ scores
        spread = np.sqrt((residuals**2).mean(axis=1))
        z = (own_effects - regression @ own_scores).sum(axis=1) / (spread * math.sqrt(seen))
        skewness = (residuals**3).mean(axis=1) / (spread**3 * math.sqrt(seen))
        pvalues = list(map(upper_tail, z, skewness))
        what = "how easily they are caught" if pvalues[0] < pvalues[1] else "how far they range"
        formulas = {"capture": self._capture, "scale": self._scale}
        two_classes = {name: _with_term(formula, "latent") for name, formula in formulas.items()}
        return Finding(
            min(2 * min(pvalues), 1.0),
            f"Animals differ in {what}, more than the model allows. Density is probably too low.",
            enough=likelihood.survey.moves >= _FEWEST_MOVES,
            advice=[Remedy({"classes": 2, **two_classes}), MORE_COVARIATES],
        )


def _refit(likelihood: SpatialLikelihood, start: Array | Point) -> Point:
    return maximize(likelihood.conditional, start, tolerance=1e-5, iterations=25)[0]


def _scores(likelihood: SpatialLikelihood, theta: Array) -> tuple[Array, Array]:
    """The gradients of each animal's log-probability of its record, and of being seen."""
    record, seen = likelihood.derivatives(theta)
    return record.gradient, seen.gradient[:, likelihood.group]


def _effect_scores(likelihood: SpatialLikelihood, theta: Array) -> tuple[Array, Array]:
    """Each animal's score in θ, and in the variance of a random effect on each predictor.

    For a probability p, the second is p″ / p. Both are given that the animal is seen.
    """
    shifts, own = likelihood.detection.shifts, likelihood.of_detection
    record, seen = likelihood.derivatives(theta)
    of_record, of_seen = (
        np.einsum("aj,jkr,ak->ar", shifts, x.hessian[own, own], shifts)
        + (shifts @ x.gradient[own]) ** 2
        for x in (record, seen)
    )
    group = likelihood.group
    return record.gradient - seen.gradient[:, group], of_record - of_seen[:, group]


def _with_term(formula: str, term: str) -> str:
    return f"~ {term}" if formula.strip("~ ") == "1" else f"{formula} + {term}"


def _percent(change: float) -> str:
    return f"{abs(change):.1%} {'higher' if change > 0 else 'lower'}"
