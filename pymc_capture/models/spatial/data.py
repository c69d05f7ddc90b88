"""Read the captures of a spatial study, and write simulated ones in the same layout."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index, Mask
from pymc_capture.errors import DataError, warn
from pymc_capture.models.spatial.survey.columns import Columns
from pymc_capture.models.spatial.survey.detectors import DetectorTable, Session
from pymc_capture.models.spatial.survey.occasions import (
    Occasions,
    by_session,
    session_labels,
    session_numbers,
)
from pymc_capture.tables.logs import individuals, lost_individuals
from pymc_capture.tables.losses import loss_flags, unused_losses
from pymc_capture.tables.merging import Merge
from pymc_capture.tables.occasions import unsigned, without_empty_sessions
from pymc_capture.tables.screening.overlooked import (
    repeated_captures,
    several_sessions,
    several_species,
)
from pymc_capture.tables.table import Table
from pymc_capture.tables.tags import rows_with_ids

DETECTORS = ("multi", "single", "proximity", "count")
TRAPS = ("multi", "single")  # These hold an animal, so it is caught at most once on an occasion.


@dataclass(frozen=True)
class Captures:
    """Who was caught, when and where. The captures are sorted by animal, and then by occasion."""

    session: Index  # (animals,)
    died: Mask  # (animals,): whether it was lost at its last capture
    animal: Index  # (captures,)
    occasion: Index  # (captures,)
    detector: Index  # (captures,)

    @classmethod
    def of(
        cls, session: Index, died: Mask, animal: Index, occasion: Index, detector: Index
    ) -> "Captures":
        order = np.lexsort((detector, occasion, animal))
        return cls(session, died, animal[order], occasion[order], detector[order])

    @classmethod
    def none(cls) -> "Captures":
        empty = np.zeros(0, np.intp)
        return cls(empty, empty > 0, empty, empty, empty)

    def __len__(self) -> int:
        return len(self.session)

    @cached_property
    def edges(self) -> Index:
        """Where each animal's captures begin, followed by where the last one's end."""
        return np.searchsorted(self.animal, np.arange(len(self) + 1))

    def distinct(self, values: np.ndarray) -> Index:
        """How many different values, such as occasions, each animal's captures have."""
        return np.bincount(self.animal[Merge.of(self.animal, values).first], minlength=len(self))

    def of_animals(self, chosen: Index) -> "Captures":
        """The captures of these animals, any of which may be chosen more than once."""
        counts = np.diff(self.edges)[chosen]
        animal = np.arange(len(chosen)).repeat(counts)
        rows = (self.edges[chosen] - counts.cumsum() + counts)[animal] + np.arange(len(animal))
        return Captures(
            self.session[chosen],
            self.died[chosen],
            animal,
            self.occasion[rows],
            self.detector[rows],
        )


@dataclass(frozen=True)
class Survey:
    """A checked spatial study."""

    detector: str  # the type of all the detectors
    columns: Columns
    losses: str | None  # the column in which new tables record deaths, if there were any
    log: Table  # the user's captures
    detectors: Table
    sessions: Sequence[Session]
    captures: Captures
    animals: Table  # a row for each animal, with every column that is its own
    of_sessions: Table  # a row for each session, with its covariates

    def of_captures(
        self, values: Sequence[np.ndarray], places: Index, session: Index
    ) -> np.ndarray:
        """Look each capture's detector or occasion up in an array for each session."""
        starts = np.cumsum([0, *map(len, values)])
        return np.concatenate(values)[starts[session] + places]

    @cached_property
    def places(self) -> Array:
        """Where each capture was made, as (captures, 2)."""
        captures, places = self.captures, [session.places for session in self.sessions]
        return self.of_captures(places, captures.detector, captures.session[captures.animal])

    @cached_property
    def moves(self) -> int:
        """The number of times that a known animal turned up at a place that was new to it."""
        return len(Merge.of(self.captures.animal, self.places.T).first) - len(self.captures)

    @cached_property
    def rough_sigma(self) -> float:
        """The pooled standard deviation of the animals' places, or else the detectors' gap."""
        if not self.moves:
            return min(session.gap for session in self.sessions)
        animal, counts = self.captures.animal, np.diff(self.captures.edges)
        squares = sum(
            ((axis - (np.bincount(animal, axis) / counts)[animal]) ** 2).sum()
            for axis in self.places.T
        )
        return float(np.sqrt(squares / (2 * (counts - 1).sum())))

    @property
    def loss_rate(self) -> float:
        """The chance of being lost on an occasion with a capture."""
        return float(
            self.captures.died.sum() / self.captures.distinct(self.captures.occasion).sum()
        )

    def table(self, captures: Captures, like: Index) -> pd.DataFrame:
        """Lay captures out as the user's are. Each animal has the covariates of one in ``like``."""
        columns, session = self.columns, captures.session[captures.animal]

        def labels(values: list[Any], places: Index) -> np.ndarray:
            return self.of_captures([np.asarray(own, object) for own in values], places, session)

        table = {
            name: self.of_sessions.column(name).array[session] for name in self.of_sessions.names
        }
        table[columns.id[-1]] = captures.animal + 1
        table[columns.occasion] = labels(
            [own.occasions for own in self.sessions], captures.occasion
        )
        if columns.detector:
            table[columns.detector] = labels(
                [own.names for own in self.sessions], captures.detector
            )
        else:
            for axis, name in enumerate(columns.coordinates):
                places = [own.places[:, axis] for own in self.sessions]
                table[name] = self.of_captures(places, captures.detector, session)
        for name in self.animals.unused([*columns.names, *table]):
            table[name] = self.animals.column(name).array[like[captures.animal]]
        if self.losses:
            is_last = np.diff(captures.animal, append=len(captures)) > 0
            table[self.losses] = (captures.died[captures.animal] & is_last).astype(int)
        return pd.DataFrame(table).infer_objects()


def read_survey(
    log: Table,
    detectors: DetectorTable,
    detector: str,
    columns: Columns,
    covariates: Collection[str],
    *,
    occasions: Occasions,
    pool: str | None,
    losses: str | None,
    blank_ids: str,
    disagree: str,
) -> Survey:
    """Read the captures against the detectors. ``covariates`` are the columns of the log in use."""
    labels = session_labels(columns.session, [log, detectors.table], occasions)
    given = by_session(occasions, labels)
    whole, log = log, without_empty_sessions(log)
    has_id = rows_with_ids(log, columns.id, blank_ids)
    # A row with no animal still shows that its occasion took place.
    is_dated = has_id | log.column(columns.occasion).notna().to_numpy()
    log, has_id = log.where(is_dated), has_id[is_dated]
    lost = np.zeros(len(log), bool)
    if pool is None:
        log, lost = unsigned(log, columns.occasion, given[0])

    session = session_numbers(log, columns.session, labels)
    when, where = np.zeros((2, len(log)), np.intp)
    sessions = []
    for j, label in enumerate(labels):
        own, named = session == j, f" in the session {label!r}" if len(labels) > 1 else ""
        given[j] = given[j] or _length_of_empty_session(whole, log, columns, labels, j)
        layout, when[own] = detectors.session(label, log.where(own), given[j], pool, named)
        own &= has_id
        where[own] = detectors.find(layout, log.where(own))
        _check_effort(log.where(own), columns, layout, when[own], where[own], detectors)
        sessions.append(layout)
    log = log.where(has_id)
    session, when, where, lost = (values[has_id] for values in (session, when, where, lost))

    used = [*columns.names, *covariates, *filter(None, [losses])]
    for note in _overlooked(log, columns, used, losses):
        warn(note)
    if losses is not None:
        lost = lost | loss_flags(log, losses)
    of_sessions = _session_covariates(log, columns, covariates, session, labels)
    ids = [*filter(None, [columns.session if len(labels) > 1 else None]), *columns.id]
    own_covariates = [name for name in covariates if not of_sessions.find(name)]
    frame, who = individuals(log, ids, own_covariates, disagree=disagree, order=when)
    first = np.unique(who, return_index=True)[1]
    # Any other column that never changes within an animal can divide the population into groups.
    for name in log.unused(used):
        if _is_constant(log, name, who) and not (
            len(labels) > 1 and _is_constant(log, name, session)
        ):
            frame[name] = log.column(name).array[first]

    counted = _checked_repeats(log, columns, detector, who, when, where)
    died = lost_individuals(log, columns.occasion, who, when, lost) > 0
    captures = Captures.of(session[first], died, who[counted], when[counted], where[counted])
    losses = losses or ("died" if died.any() and "died" not in frame else None)
    animals = replace(log, frame=frame)
    return Survey(
        detector, columns, losses, log, detectors.table, sessions, captures, animals, of_sessions
    )


def _length_of_empty_session(
    whole: Table, kept: Table, columns: Columns, labels: Sequence[Any], j: int
) -> Sequence[Any] | None:
    """The occasions of a session that secr marks with the id NONE, whose row gives their number."""
    if len(whole) == len(kept):
        return None
    is_marker = whole.column(columns.id[-1]).isin(["NONE"]).to_numpy()
    is_marker = is_marker & (session_numbers(whole, columns.session, labels) == j)
    if not is_marker.any() or (session_numbers(kept, columns.session, labels) == j).any():
        return None
    return by_session(whole.where(is_marker).numbers(columns.occasion).max(), [j])[0]


def _check_effort(
    log: Table, columns: Columns, session: Session, when: Index, where: Index, table: DetectorTable
) -> None:
    name = columns.detector or columns.coordinates[0]
    remedy = (
        "That detector has no effort on that occasion, so it could not catch anything. Correct the "
        "capture, or the table of detectors."
    )
    log.refuse(session.effort[when, where] == 0, name, log.column(name), remedy)
    with_catch = len(set(zip(when.tolist(), where.tolist(), strict=True)))
    # The captures may have been given as the detectors too, and would show only the full traps.
    if (
        table.is_long
        and not table.effort_columns
        and with_catch == np.count_nonzero(session.effort)
    ):
        raise DataError(
            "Every row of the detectors has a capture. That table must also list each occasion on "
            "which a detector caught nothing. If all worked throughout, give each one row, and "
            f"drop the column {columns.occasion!r}. If it is complete, add a column of effort."
        )


def _overlooked(log: Table, columns: Columns, used: list[str], losses: str | None) -> list[str]:
    """Warn of columns that seem to matter, and that the model ignores."""
    notes = repeated_captures(log, used) + several_species(log, used)
    if merged := several_sessions(log, used, columns.occasion):
        notes.append(f"{merged[0]} Or fit them together, by naming that column in session=.")
    if losses is None:
        notes += unused_losses(log, 'give losses="{name}"', used)
    return notes


def _is_constant(log: Table, name: str, within: Index) -> bool:
    """Whether a column has one value for each animal or session."""
    codes = pd.factorize(log.column(name))[0]
    first = np.zeros(within.max() + 1, np.intp)
    first[within] = codes
    return bool((first[within] == codes).all())


def _session_covariates(
    log: Table, columns: Columns, covariates: Collection[str], session: Index, labels: list[Any]
) -> Table:
    """Tabulate each session's label, and the covariates that change only between sessions."""
    frame = pd.DataFrame({columns.session: labels} if columns.session else {}, range(len(labels)))
    present, first = np.unique(session, return_index=True)
    for name in covariates if len(labels) > 1 else ():
        if log.find(name) != log.find(columns.session or "") and _is_constant(log, name, session):
            if len(present) < len(labels):
                raise DataError(
                    f"{name!r} describes the sessions, but one of them has no capture to give its "
                    "value. Move that column to the detectors, with rows for each session."
                )
            frame[name] = log.complete(name).array[first]
    return Table(frame)


def _checked_repeats(
    log: Table, columns: Columns, detector: str, who: Index, when: Index, where: Index
) -> Mask:
    """Refuse captures that this type of detector cannot make, and mark the rows that count."""
    if detector == "count":
        return np.ones(len(log), bool)
    visit = who * (when.max() + 1) + when
    is_repeat = pd.Index(visit * (where.max() + 1) + where).duplicated()
    if detector in TRAPS:
        twice = np.flatnonzero(~is_repeat)[pd.Index(visit[~is_repeat]).duplicated()]
        if len(twice):
            remedy = (
                "That animal is in two traps on one occasion. Check its id. If the detectors do "
                'not hold animals, as cameras and hair snares do not, give detector="proximity".'
            )
            log.refuse(visit == visit[twice[0]], columns.id[-1], log.column(columns.id[-1]), remedy)
    if is_repeat.any():
        warn(
            f"The same animal, occasion and detector stand again in {log.name_rows(is_repeat)}. "
            'Each is counted once. To count independent detections, give detector="count".'
        )
    return ~is_repeat
