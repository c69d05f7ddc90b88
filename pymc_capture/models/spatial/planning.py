"""Write the records of a session as sums of shared terms, in a ``Plan`` for the kernel.

Given its activity centre, an animal's log-probability is minus its total hazard over the session,
plus the log hazard of each capture. A trap or a proximity detector adds a term of the kind CAUGHT,
because one capture hides any others on that occasion, or at that detector.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from custom_ops.kernels import Array, Index
from custom_ops.kernels.spatial import CAUGHT, LOG, SEEN, TOTAL, Plan
from pymc_capture.models.spatial.data import TRAPS
from pymc_capture.models.spatial.survey.detectors import Session

Hazard = tuple[int, int, float]  # a setting, a detector and a weight


@dataclass(frozen=True)
class Planned:
    """A plan, with what the kernel does not need to know of it."""

    plan: Plan
    settings: Index  # which of the model's settings are the plan's
    constants: Array  # (records,): the part of each log-probability that has no parameter


class Planner:
    """Collects the records of one session, and makes each term only once.

    An *offset* is what is added to the kind of a visit to give its setting.
    """

    def __init__(self, session: Session, kinds: Index, detector: str) -> None:
        self._session, self._kinds, self._detector = session, kinds, detector
        self._known: dict[tuple, int] = {}  # the number of each term, by its description
        self._spans: dict[tuple[int, int], tuple[bytes, Array, float]] = {}
        self._hazards: list[Array] = []
        self._hazard_count = 0
        self._terms: list[tuple[float, ...]] = []
        self._uses: list[tuple[int, float]] = []
        self._records: list[tuple[int, int]] = []
        self._constants: list[float] = []

    def add_seen(self, offset: int, first: int, end: int) -> None:
        """Add the record of being caught at all, from the occasion ``first`` to before ``end``."""
        self._add_record({self._term(SEEN, *self._total(offset, first, end)): 1}, 0.0)

    def add_animal(
        self, offsets: Sequence[int], captures: list[tuple[int, int]], died: bool
    ) -> None:
        """Add an animal's record, from its offset in each state and its occasions and detectors."""
        naive, marked, here = offsets
        effort, kinds = self._session.effort, self._kinds
        first, end = captures[0][0], captures[-1][0] + 1 if died else len(effort)
        met = {detector: occasion for occasion, detector in reversed(captures)}  # first at each

        uses = defaultdict[int, float](float)
        change = end if marked == naive else first + 1
        for span in ((naive, 0, change), (marked, change, end)):
            if span[1] < span[2]:
                term, multiple = self._total(*span)
                uses[term] -= multiple
        for setting, detector, weight in self._responses(marked, here, met, 0, end):
            uses[self._single(TOTAL, setting, detector)] -= weight

        constant = 0.0
        for (occasion, detector), count in Counter(captures).items():
            offset = marked if occasion > first else naive
            setting = (here if occasion > met[detector] else offset) + kinds[occasion, detector]
            uses[self._single(LOG, setting, detector)] += count
            constant += count * math.log(effort[occasion, detector]) - math.lgamma(count + 1)
            if self._detector in TRAPS:
                responses = self._responses(marked, here, met, occasion, occasion + 1)
                total = self._total(offset, occasion, occasion + 1)
                uses[self._term(CAUGHT, *total, tuple(sorted(responses)))] += 1
            elif self._detector == "proximity":
                hazard = self._single(TOTAL, setting, detector)
                uses[self._term(CAUGHT, hazard, effort[occasion, detector])] += 1
        self._add_record(uses, constant)

    def _responses(
        self, marked: int, here: int, met: dict[int, int], first: int, end: int
    ) -> list[Hazard]:
        """What a response at the detectors that an animal has met adds to its total hazard."""
        hazards = []
        for detector, occasion in met.items() if here != marked else ():
            visits = slice(max(first, occasion + 1), end), detector
            by_kind = defaultdict[int, float](float)
            for kind, effort in zip(
                self._kinds[visits].tolist(), self._session.effort[visits].tolist(), strict=True
            ):
                by_kind[kind] += effort
            for kind, effort in by_kind.items():
                if effort:
                    hazards += [(here + kind, detector, effort), (marked + kind, detector, -effort)]
        return hazards

    def _total(self, offset: int, first: int, end: int) -> tuple[int, float]:
        """The hazard of all detectors over some occasions, as a term and a multiple of it."""
        if (first, end) not in self._spans:
            effort, detectors = self._session.effort[first:end], len(self._session.places)
            pairs = (self._kinds[first:end] * detectors + np.arange(detectors))[effort > 0]
            pairs, place = np.unique(pairs, return_inverse=True)
            weights = np.bincount(place, effort[effort > 0])
            # Scaled to a greatest weight of 1, spans of different lengths can share one term.
            scale = weights.max(initial=0.0)
            hazards = np.column_stack([*np.divmod(pairs, detectors), weights / scale])
            self._spans[first, end] = hazards.round(14).tobytes(), hazards, scale
        pattern, hazards, scale = self._spans[first, end]
        if (offset, pattern) not in self._known:
            self._add_term((offset, pattern), TOTAL, -1, 0.0, hazards + np.array([offset, 0, 0]))
        return self._known[offset, pattern], scale

    def _single(self, kind: int, setting: int, detector: int) -> int:
        return self._term(kind, -1, 0.0, ((setting, detector, 1.0),))

    def _term(self, kind: int, base: int, multiple: float, hazards: tuple[Hazard, ...] = ()) -> int:
        key = kind, base, multiple, hazards
        if key not in self._known:
            self._add_term(key, kind, base, multiple, np.array(hazards, float).reshape(-1, 3))
        return self._known[key]

    def _add_term(self, key: tuple, kind: int, base: int, multiple: float, hazards: Array) -> None:
        self._known[key] = len(self._terms)
        start, self._hazard_count = self._hazard_count, self._hazard_count + len(hazards)
        self._terms.append((kind, base, multiple, start, self._hazard_count))
        self._hazards.append(hazards)

    def _add_record(self, uses: dict[int, float], constant: float) -> None:
        self._records.append((len(self._uses), len(self._uses) + len(uses)))
        self._uses += uses.items()
        self._constants.append(constant)

    def finished(self, design: Array) -> Planned:
        """The plan of the records so far, given the design of all the model's settings."""
        setting, detector, weight = np.concatenate(self._hazards).T
        settings, own = np.unique(setting.astype(np.intp), return_inverse=True)
        hazards = np.column_stack([own, self._session.places[detector.astype(np.intp)], weight])
        tables = (np.array(table, float) for table in (self._terms, self._uses, self._records))
        return Planned(
            Plan(design[settings], hazards, *tables), settings, np.array(self._constants)
        )
