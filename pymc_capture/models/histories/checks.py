"""The checks of capture histories that depend on the order of the occasions."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.contract import Finding
from pymc_capture.errors import EstimationError
from pymc_capture.inference.newton import Point
from pymc_capture.inference.scores import Absorbed, score_pvalue, upper_tail
from pymc_capture.models.histories.likelihood import HistoryProbability
from pymc_capture.models.mixtures.coordinates import Affine
from pymc_capture.models.patterns.data import ObservedCaptures
from pymc_capture.models.patterns.likelihood import PatternLikelihood
from pymc_capture.remedies import Hint, Remedy
from pymc_capture.results.checks.messages import response_message
from pymc_capture.tables.merging import Merge

_MOST_PERIODS = 20  # The occasions of a longer study are tested in this many runs.


class OrderTests:
    """Tests for a response to capture, for effects of time and for closure, at one θ."""

    def __init__(
        self, observed: ObservedCaptures, likelihood: PatternLikelihood, theta: Array
    ) -> None:
        self._observed = observed
        self._likelihood = likelihood
        self._theta = theta
        self._occasions = observed.captures.shape[1]
        self._totals = observed.captures.sum(axis=1)  # each merged row's number of captures

    @cached_property
    def _widened(self) -> tuple[PatternLikelihood, Point]:
        """A wider model, and its conditional likelihood at the point where its added terms are 0.

        The added terms are ``marked``, and then an effect of each period but the first.
        """
        mixture = self._likelihood.mixture
        periods = min(self._occasions, _MOST_PERIODS)
        probability = mixture.probability
        assert isinstance(probability, HistoryProbability)
        marked = (probability.captures.cumsum(axis=1) > probability.captures).ravel()
        period = np.resize(np.arange(self._occasions) * periods // self._occasions, len(marked))
        # Split each cell by the added terms. ``cell`` is the old cell behind each new one.
        merge = Merge.of(probability.steps.ravel(), marked, period)
        cell = probability.steps.ravel()[merge.first]
        classes = len(mixture.capture.design)
        added = np.c_[marked[merge.first], np.eye(periods)[period[merge.first], 1:]]
        design = np.concatenate(
            [mixture.capture.design[:, cell], np.stack([added] * classes)], axis=2
        )
        # The added terms do not act on the class weights.
        class_design = np.pad(mixture.membership.design, ((0, 0), (0, 0), (0, periods)))
        wider = replace(
            mixture,
            probability=replace(probability, steps=merge.kind.reshape(probability.steps.shape)),
            capture=Affine(design, mixture.capture.offset[:, cell]),
            membership=replace(mixture.membership, design=class_design),
            cell_effects=mixture.cell_effects and mixture.cell_effects.pick(cell),
        )
        likelihood = replace(self._likelihood, mixture=wider)
        return likelihood, likelihood.conditional(np.r_[self._theta, np.zeros(periods)])

    def _test(self, added: slice) -> tuple[float, bool]:
        """A score test of some added terms: its p-value, and whether the first is positive."""
        fitted = len(self._theta)
        likelihood, point = self._widened
        kept = np.r_[:fitted, np.arange(fitted, len(point.x))[added]]
        square = np.ix_(kept, kept)
        try:
            return score_pvalue(point.gradient[kept], -point.hessian[square], fitted)
        except Absorbed:
            if likelihood.is_mixture:
                raise
        # A strong effect can bend the likelihood the wrong way. The scores' spread is still usable.
        scores = likelihood.scores_given_seen(likelihood.terms(point.x))
        information = (scores.T * likelihood.weights) @ scores
        return score_pvalue(point.gradient[kept], information[square], fitted)

    def behavior(self) -> Finding:
        """Test whether a first capture changes the chance of later ones."""
        if self._occasions < 3:
            raise EstimationError(
                "It needs three occasions. On two, a response looks like a change over time."
            )
        pvalue, is_trap_happy = self._test(slice(1))
        recaptures = self._observed.weights @ (self._totals - 1)
        return Finding(
            pvalue,
            response_message(is_trap_happy),
            enough=recaptures >= 10,
            advice=[Remedy(term="marked")],
        )

    def time(self) -> Finding:
        """Test whether the chance of capture differs between occasions."""
        periods = min(self._occasions, _MOST_PERIODS)
        or_else = " On two occasions, a response to capture looks the same." * (periods == 2)
        return Finding(
            self._test(slice(1, None))[0],
            "The chance of capture differs between occasions. By itself that makes N a little too "
            f"high, and with marked it can mislead either way.{or_else}",
            enough=self._observed.weights @ self._totals >= 5 * periods,
            advice=[Remedy(term="occasion")],
        )

    def closure(self, spans: Array) -> Finding:
        """Test whether first and last captures lie too close together (Otis et al., 1978).

        Each individual's span from first to last capture is compared with its mean, given the
        number of captures. ``spans`` is the first result of the kernel ``forward``. So the moments
        are the fitted model's, and effects of time or behavior are not taken for arrivals and
        departures.
        """
        observed = self._observed
        class_weights = self._likelihood.mixture.class_weights(self._theta)[:, observed.stratum]
        # For each row: the chance of its number of captures, times 1, the span and its square.
        mass, first, second = (spans[:, :, observed.stratum, self._totals] * class_weights).sum(
            axis=1
        )
        weights = observed.weights * (mass > 0)
        mass = mass.clip(1e-300)
        captures = observed.captures
        span = self._occasions - 1 - captures[:, ::-1].argmax(axis=1) - captures.argmax(axis=1)
        variance = weights @ (second / mass - (first / mass) ** 2)
        if not variance > 1e-6:
            raise EstimationError("It needs three occasions, and some recaptures.")
        shortfall = weights @ (first / mass - span) - 0.5  # with a continuity correction
        return Finding(
            upper_tail(shortfall / math.sqrt(variance), 0.0),
            "Each individual's captures lie too close together in time, so some arrived, left or "
            "died during the study. N is then too high for any one moment.",
            enough=weights @ (self._totals > 1) >= 10,
            advice=[
                Hint("a shorter run of occasions"),
                Remedy(term="last", purpose="captures that draw an individual back"),
            ],
        )
