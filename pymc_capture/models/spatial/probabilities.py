"""The probability of each animal's record, and of being seen at all.

Both are averaged over the cells of the habitat, weighted by density, and over any latent classes.
Several sessions are like one habitat with a part for each, so N is their total.

θ holds the whitened coefficients of capture and of scale, then those of density, and then, with two
classes, the logit of the second's share.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from custom_ops.kernels import Array, Derivatives, Index
from custom_ops.kernels.spatial import EXPONENTIAL, HALFNORMAL, HAZARD_HALFNORMAL, TILE, Plan
from custom_ops.kernels.spatial.averaging import average_over_cells
from custom_ops.kernels.special import empty_derivatives
from custom_ops.kernels.threads import in_threads
from pymc_capture.models.spatial.data import Captures, Survey
from pymc_capture.models.spatial.designs import NAIVE, Detection
from pymc_capture.models.spatial.planning import Planned, Planner
from pymc_capture.models.spatial.survey.habitat import Cells

SHAPES = {
    "halfnormal": HALFNORMAL,
    "exponential": EXPONENTIAL,
    "hazard-halfnormal": HAZARD_HALFNORMAL,
}
LEAST_MISSED = 1e-14  # Rounding hides a smaller chance of never being seen.
_WORK_FOR_A_BLOCK = 500_000  # cells × terms, below which another thread does not pay
_MOST_BLOCKS = 4


@dataclass(eq=False)
class RecordProbabilities:
    """The probabilities of some captures, which need not be the survey's own."""

    survey: Survey
    captures: Captures
    group: Index  # (animals,)
    detection: Detection
    habitat: Sequence[Cells]  # of each session
    shape: int  # of the detection function

    def __post_init__(self) -> None:
        self.has_classes = self.detection.classes > 1
        self.of_detection = slice(self.detection.size)
        self.of_density = slice(
            self.detection.size, self.detection.size + len(self.habitat[0].density)
        )
        self.size = self.of_density.stop + self.has_classes

    def planner(self, session: int) -> Planner:
        survey = self.survey
        return Planner(survey.sessions[session], self.detection.kinds[session], survey.detector)

    @cached_property
    def members(self) -> list[Index]:
        """The animals of each session."""
        return [np.flatnonzero(self.captures.session == j) for j in range(len(self.habitat))]

    @cached_property
    def plans(self) -> list[Planned]:
        """Each session's plan. Class by class, it has the animals, then each group's being seen."""
        captures, offsets = self.captures, self.detection.offsets.tolist()
        events = list(zip(captures.occasion.tolist(), captures.detector.tolist(), strict=True))
        edges, plans = captures.edges.tolist(), []
        for j, session in enumerate(self.survey.sessions):
            planner = self.planner(j)
            for latent in range(self.detection.classes):
                for i in self.members[j].tolist():
                    own = events[edges[i] : edges[i + 1]]
                    planner.add_animal(offsets[self.group[i]][latent], own, captures.died[i])
                for of_group in offsets:
                    planner.add_seen(of_group[latent][NAIVE], 0, len(session.occasions))
            plans.append(planner.finished(self.detection.design))
        return plans

    @cached_property
    def _cells(self) -> tuple[Array, Array, Index]:
        """All sessions' cells: their design of density, log areas, and where each session ends."""
        counts = list(map(len, self.habitat))
        log_areas = np.repeat([2 * math.log(cells.spacing) for cells in self.habitat], counts)
        return np.hstack([cells.density for cells in self.habitat]), log_areas, np.cumsum(counts)

    def log_cell_shares(self, theta: Array) -> list[Array]:
        """The log of each cell's share of N, for each session."""
        design, log_areas, ends = self._cells
        logs = log_areas + theta[self.of_density] @ design
        logs -= logs.max()
        return np.split(logs - np.log(np.exp(logs).sum()), ends[:-1])

    def log_class_shares(self, theta: Array) -> Array:
        return -np.logaddexp(0, [theta[-1], -theta[-1]]) if self.has_classes else np.zeros(1)

    @np.errstate(all="ignore")
    def derivatives(self, theta: Array) -> tuple[Derivatives, Derivatives]:
        """The log-probabilities of each animal's record and of each group's being seen."""
        log_shares, design = self.log_cell_shares(theta), self._cells[0]
        shares = np.exp(np.concatenate(log_shares))
        mean = design @ shares
        size, record = self.size, empty_derivatives(self.size, len(self.captures))
        seen = []
        for j, cells in enumerate(self.habitat):
            slopes = np.zeros((size - self.detection.size, len(cells)))
            slopes[: len(mean)] = cells.density - mean[:, None]
            both = self._over_classes(theta, self._over_cells(theta, j, log_shares[j], slopes))
            members = self.members[j]
            for whole, part in zip(record, both, strict=True):
                whole[..., members] = part[..., : len(members)]
            seen.append(of_rows(both, slice(len(members), None)))
        results = record, _log_sum(seen)
        # The shares are scaled to a sum of 1, which curves each log share by minus this covariance.
        covariance = (design * shares) @ design.T - np.outer(mean, mean)
        for result in results:
            result.hessian[self.of_density, self.of_density] -= covariance[..., None]
        return results

    def _over_cells(
        self, theta: Array, session: int, log_shares: Array, slopes: Array
    ) -> Derivatives:
        """Average a session's records over its cells. A large habitat is split among threads."""
        planned, size = self.plans[session], self.size
        plan, records = planned.plan, len(planned.constants)
        predictors = plan.design @ theta[self.of_detection]
        by_cell = self.habitat[session].places, log_shares, slopes

        def of_block(block: slice) -> Derivatives:
            places, weights, own_slopes = (np.ascontiguousarray(x[..., block]) for x in by_cell)
            result = empty_derivatives(size, records)
            outputs = result.value, result.gradient, result.hessian, np.empty((0, 0))
            average_over_cells(self.shape, predictors, plan, places, weights, own_slopes, *outputs)
            return result

        total = _log_sum(in_threads(of_block, _blocks(len(log_shares), plan)))
        return total._replace(value=total.value + planned.constants)

    def _over_classes(self, theta: Array, by_class: Derivatives) -> Derivatives:
        if not self.has_classes:
            return by_class
        log_shares, count = self.log_class_shares(theta), len(by_class.value) // 2
        parts = [
            of_rows(by_class, slice(latent * count, (latent + 1) * count)) for latent in range(2)
        ]
        for latent, (value, gradient, hessian) in enumerate(parts):
            value += log_shares[latent]
            gradient[-1] += latent - math.exp(log_shares[1])
            hessian[-1, -1] -= math.exp(log_shares.sum())
        return _log_sum(parts)

    def values_of(
        self, plan: Plan, theta: Array, session: int, log_weights: Array, *, by_cell: bool
    ) -> tuple[Array, Array]:
        """Average a plan's records without derivatives, and if wanted give each cell's share."""
        records, places = len(plan.records), self.habitat[session].places
        value, centres = np.empty(records), np.zeros((records, len(log_weights) * by_cell))
        average_over_cells(
            self.shape,
            plan.design @ theta[self.of_detection],
            plan._replace(design=np.empty((len(plan.design), 2, 0))),
            *(places, log_weights, np.empty((0, 0))),
            *(value, np.empty((0, records)), np.empty((0, 0, 0)), centres),
        )
        return value, centres

    @np.errstate(all="ignore")
    def values(self, theta: Array, session: int, *, by_cell: bool = False) -> tuple[Array, Array]:
        """A session's log-probabilities, of its animals and then of each group's being seen.

        With ``by_cell``, also the probability of each cell given each of those, as (them, cells).
        """
        planned, classes = self.plans[session], self.detection.classes
        log_shares = self.log_cell_shares(theta)[session]
        value, centres = self.values_of(planned.plan, theta, session, log_shares, by_cell=by_cell)
        by_class = (value + planned.constants).reshape(classes, -1)
        by_class += self.log_class_shares(theta)[:, None]
        total = np.logaddexp.reduce(by_class)
        centres = centres.reshape(*by_class.shape, -1)
        return total, np.einsum("cr,crm->rm", np.exp(by_class - total), centres)

    def log_probabilities(self, theta: Array) -> tuple[Array, Array]:
        """The values of ``derivatives`` alone, which are quicker to find."""
        record, seen = np.empty(len(self.captures)), []
        for j, members in enumerate(self.members):
            record[members], of_groups = np.split(self.values(theta, j)[0], [len(members)])
            seen.append(of_groups)
        return record, np.logaddexp.reduce(seen)


def _blocks(cells: int, plan: Plan) -> list[slice]:
    """Split the cells at whole tiles. The split does not depend on the number of threads."""
    work, tiles = cells * (len(plan.hazards) + len(plan.uses)), -(-cells // TILE)
    count = (
        1 if work < 2 * _WORK_FOR_A_BLOCK else 2 if work < 20 * _WORK_FOR_A_BLOCK else _MOST_BLOCKS
    )
    count = min(count, tiles)
    return [
        slice(TILE * (tiles * i // count), TILE * (tiles * (i + 1) // count)) for i in range(count)
    ]


def of_rows(derivatives: Derivatives, chosen: Index | slice) -> Derivatives:
    return Derivatives(*(part[..., chosen] for part in derivatives))


def _log_sum(parts: Sequence[Derivatives]) -> Derivatives:
    """The log of a sum of probabilities, from the logs of its parts."""
    if len(parts) == 1:
        return parts[0]
    values, gradients, hessians = map(np.array, zip(*parts, strict=True))
    total = np.logaddexp.reduce(values)
    shares = np.exp(values - total)[:, None]
    gradient = (shares * gradients).sum(axis=0)
    apart = gradients - gradient
    hessian = (shares[:, None] * (hessians + apart[:, None] * apart[:, :, None])).sum(axis=0)
    return Derivatives(total, gradient, hessian)
