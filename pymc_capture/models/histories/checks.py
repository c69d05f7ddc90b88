"""The checks of capture histories that depend on the order of the occasions."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.contract import Finding
from pymc_capture.errors import EstimationError
from pymc_capture.inference.newton import Point
from pymc_capture.inference.scores import score_pvalue, upper_tail
from pymc_capture.models.histories.likelihood import HistoryProbability
from pymc_capture.models.mixtures.coordinates import Affine
from pymc_capture.models.patterns.data import ObservedCaptures
from pymc_capture.models.patterns.likelihood import PatternLikelihood
from pymc_capture.results.checks.messages import response
from pymc_capture.tables.merging import Merge

_MOST_PERIODS = 20  # The occasions of a longer study are tested in this many runs.


class OrderTests:
    """A model of histories at θ."""

    def __init__(
        self, records: ObservedCaptures, likelihood: PatternLikelihood, theta: Array
    ) -> None:
        self._records, self._likelihood, self._theta = records, likelihood, theta
        self._occasions, self._totals = records.captures.shape[1], records.captures.sum(axis=1)

    @cached_property
    def _widened(self) -> Point:
        """The conditional likelihood with more terms, all at 0: marked, and each later period."""
        paths, periods = self._likelihood.paths, min(self._occasions, _MOST_PERIODS)
        law = paths.law
        assert isinstance(law, HistoryProbability)
        marked = (law.captures.cumsum(axis=1) > law.captures).ravel()
        period = np.resize(np.arange(self._occasions) * periods // self._occasions, len(marked))
        merge = Merge.of(law.steps.ravel(), marked, period)
        cell, classes = law.steps.ravel()[merge.first], len(paths.capture.design)
        added = np.c_[marked[merge.first], np.eye(periods)[period[merge.first], 1:]]
        design = np.concatenate(
            [paths.capture.design[:, cell], np.stack([added] * classes)], axis=2
        )
        of_classes = np.pad(paths.membership.design, ((0, 0), (0, 0), (0, periods)))
        wider = replace(
            paths,
            law=replace(law, steps=merge.kind.reshape(law.steps.shape)),
            capture=Affine(design, paths.capture.offset[:, cell]),
            membership=replace(paths.membership, design=of_classes),
            shifted=paths.shifted and replace(paths.shifted, cells=paths.shifted.cells[:, cell]),
        )
        return replace(self._likelihood, paths=wider).conditional(
            np.r_[self._theta, np.zeros(periods)]
        )

    def _test(self, added: slice) -> tuple[float, bool]:
        fitted, point = len(self._theta), self._widened
        kept = np.r_[:fitted, np.arange(fitted, len(point.x))[added]]
        return score_pvalue(point.gradient[kept], -point.hessian[np.ix_(kept, kept)], fitted)

    def behavior(self) -> Finding:
        pvalue, happy = self._test(slice(1))
        recaptures = self._records.weights @ (self._totals - 1)
        return Finding(pvalue, response(happy, "marked in the formula"), enough=recaptures >= 10)

    def time(self) -> Finding:
        periods = min(self._occasions, _MOST_PERIODS)
        return Finding(
            self._test(slice(1, None))[0],
            "The chance of capture differs between occasions. By itself that makes N a little too "
            "high, and with marked it can mislead either way. Try occasion in the formula.",
            enough=self._records.weights @ self._totals >= 5 * periods,
        )

    def closure(self, spans: Array) -> Finding:
        """Otis et al. (1978): is the span from first to last capture short, given their number?

        ``spans`` is the first result of ``forward``. So the moments are the fitted model's, and
        effects of time or behavior are not taken for arrivals and departures.
        """
        records = self._records
        classes = self._likelihood.paths.class_weights(self._theta)[:, records.stratum]
        mass, first, second = (spans[:, :, records.stratum, self._totals] * classes).sum(axis=1)
        weights, mass = records.weights * (mass > 0), mass.clip(1e-300)
        captures = records.captures
        span = self._occasions - 1 - captures[:, ::-1].argmax(axis=1) - captures.argmax(axis=1)
        variance = weights @ (second / mass - (first / mass) ** 2)
        if not variance > 1e-6:
            raise EstimationError("It needs three occasions, and some recaptures.")
        shortfall = weights @ (first / mass - span) - 0.5
        return Finding(
            upper_tail(shortfall / math.sqrt(variance), 0.0),
            "Each individual's captures lie too close together in time, so some arrived, left or "
            "died during the study. N is then too high for any one moment. Try a shorter run of "
            "occasions, or last in the formula if a capture draws an individual back.",
            enough=weights @ (self._totals > 1) >= 10,
        )
