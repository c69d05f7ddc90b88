"""Read where the detectors stood in a session, and their effort on each occasion."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from custom_ops.kernels import Array, Index
from pymc_capture.errors import DataError, quoted, warn
from pymc_capture.models.spatial.survey.columns import IN_METRES, Columns, key_of, keys_of, require
from pymc_capture.models.spatial.survey.occasions import check_count, number_occasions
from pymc_capture.tables.table import Table, as_numbers

_EFFORT_OF_OCCASION = re.compile(r"(?i)\s*(?:effort|usage)[ _.]?(\d+)\s*")
_EFFORT = "Effort is a number, 0 or more. Write 0 where a detector did not work."
_MOST_VISITS = 20_000_000  # detectors × occasions


@dataclass(frozen=True)
class Session:
    """The detectors of one session, and when they worked."""

    label: Any
    occasions: list[Any]  # their labels
    names: np.ndarray  # (detectors,): each one's id, as the user's table has it
    places: Array  # (detectors, 2)
    effort: Array  # (occasions, detectors)
    rows: Index  # (occasions, detectors): the row of the user's table that describes each visit

    @property
    def working_places(self) -> Array:
        """The places of the detectors that worked on some occasion."""
        return self.places[self.effort.any(axis=0)]

    @property
    def gap(self) -> float:
        """The median distance from a detector to the nearest other place that has one."""
        return typical_gap(self.places)


def typical_gap(places: Array) -> float:
    distinct = np.unique(places[:, 0] + 1j * places[:, 1]).view(float).reshape(-1, 2)
    return float(np.median(KDTree(distinct).query(distinct, k=[2])[0]))


class DetectorTable:
    """The user's table of detectors. It has a row for each, or for each on each occasion."""

    def __init__(self, table: Table, columns: Columns, effort: str | Sequence[str] | None) -> None:
        self.table, self._columns = table, columns
        self.is_long = table.find(columns.occasion) is not None
        self._places = columns.places(table, "the detectors")
        _check_units(self._places)
        if columns.detector is None:
            self._names = np.array([f"{x:.10g}, {y:.10g}" for x, y in self._places])
            self._keys = self._names
        else:
            # secr calls the column Detector in one file and, at times, trapID in the other.
            name = table.find(columns.detector) or table.find("detector") or columns.detector
            require(table, name, "the detectors", "detector_id")
            self._names = table.complete(name).to_numpy()
            self._keys = keys_of(table.column(name))
        self.effort_columns = [effort] if isinstance(effort, str) else list(effort or self._found())
        self._effort = self._read_effort()
        if self.is_long and self._effort.shape[1] > 1:
            raise DataError(
                f"The detectors have the column {columns.occasion!r}, so effort must be one number "
                "in each row. Name that column alone in effort=."
            )

    def _found(self) -> list[str]:
        """The columns of effort, by their usual names."""
        numbered = filter(None, map(_EFFORT_OF_OCCASION.fullmatch, self.table.names))
        names = [match[0] for match in sorted(numbered, key=lambda match: int(match[1]))]
        return names or list(filter(None, map(self.table.find, ("effort", "usage"))))[:1]

    def _read_effort(self) -> Array:
        """Each row's effort, as (rows, 1) or (rows, occasions), with NaN for a blank."""
        table, names = self.table, self.effort_columns
        if not names:
            return np.ones((len(table), 1))
        for name in names:
            require(table, name, "the detectors", "effort")
        if len(names) == 1 and (digits := self._usage_digits(names[0])) is not None:
            return digits
        effort = np.column_stack([as_numbers(table.column(name)) for name in names])
        for name, values in zip(names, effort.T, strict=True):
            is_usable = (np.isfinite(values) & (values >= 0)) | table.column(name).isna().to_numpy()
            table.refuse(~is_usable, name, table.column(name), _EFFORT)
        return effort

    def _usage_digits(self, name: str) -> Array | None:
        """Read secr's usage, such as 11011 for a detector that missed the third occasion."""
        texts = keys_of(self.table.complete(name, _EFFORT))
        longest = max(map(len, texts))
        if longest < 2 or not all(re.fullmatch("[01]+", text) for text in texts):
            return None
        if name.casefold() != "usage" and not any(re.match("0.", text) for text in texts):
            if longest > 3:
                warn(
                    f"{name!r} is read as an amount of effort. If each digit stands for one "
                    "occasion, call the column usage."
                )
            return None
        return np.array([[*map(float, text), *[np.nan] * (longest - len(text))] for text in texts])

    def session(
        self,
        label: Any,
        captures: Table,
        occasions: Sequence[Any] | None,
        pool: str | None,
        where: str,
    ) -> tuple[Session, Index]:
        """Lay out one session, and number the occasion of each of its captures.

        ``where`` names the session in messages, or is empty.
        """
        own = self._columns.of_session(self.table, key_of(label), "the detectors")
        name = self._columns.occasion
        detector = pd.factorize(self._keys[own])[0]
        first = own[np.unique(detector, return_index=True)[1]]
        if self.is_long:
            if pool is not None:
                raise DataError(f"The detectors have their own {name!r}, so leave pool= out.")
            listed = self.table.where(self.table.mask(own))
            if occasions is None and listed.column(name).dtype.kind in "iuf":
                occasions = list(map(key_of, np.unique(listed.complete(name))))
            day, occasions = number_occasions(listed, name, occasions, None, where, count=0)
            when, _ = number_occasions(captures, name, occasions, None, where)
        else:
            day = np.zeros(len(own), np.intp)
            by_occasion = self._effort[own]
            # Sessions of different lengths leave their last columns blank.
            width = np.flatnonzero(~np.isnan(by_occasion).all(axis=0)).max(initial=0) + 1
            count = int(width) if by_occasion.shape[1] > 1 else None
            when, occasions = number_occasions(captures, name, occasions, pool, where, count)
            if count is not None and len(occasions) != count:
                raise DataError(
                    f"There are {len(occasions):,} occasions{where}, but effort for {count:,}, in "
                    f"{quoted(self.effort_columns, 3)}. Give one effort for each of occasions=."
                )
        check_count(len(occasions))
        if len(occasions) * len(first) > _MOST_VISITS:
            raise DataError(
                f"Detectors × occasions is over the limit of {_MOST_VISITS:,}. Pool them."
            )
        self._check_rows(own, first[detector], day * len(first) + detector)

        shape = len(occasions), len(first)
        rows = np.tile(first, (shape[0], 1))
        if self.is_long:
            effort = np.zeros(shape)
            effort[day, detector], rows[day, detector] = self._effort[own, 0], own
        else:
            effort = np.broadcast_to(self._effort[first, : shape[0]].T, shape).copy()
        if np.isnan(effort).any():
            raise DataError(
                f"The effort in {quoted(self.effort_columns, 3)} is blank or too short in "
                f"{self.table.name_rows(self.table.mask(rows[np.isnan(effort)]))}. {_EFFORT}"
            )
        if not effort.any():
            raise DataError(f"No detector has any effort{where}. Leave that session out.")
        return Session(
            label, occasions, self._names[first], self._places[first], effort, rows
        ), when

    def _check_rows(self, own: Index, first: Index, visit: Index) -> None:
        """Refuse a detector that is listed twice, or has moved since its ``first`` row."""
        name = self._columns.detector or ", ".join(self._columns.coordinates)
        twice = self.table.mask(own[pd.Index(visit).duplicated(keep=False)])
        of = "each detector on each occasion" if self.is_long else "each detector"
        remedy = f"The table of detectors needs one row for {of}. Remove the repeats."
        self.table.refuse(twice, name, self._keys, remedy)
        moved = self.table.mask(own[(self._places[own] != self._places[first]).any(axis=1)])
        remedy = "It stood elsewhere in an earlier row. Give each place an id of its own."
        self.table.refuse(moved, name, self._keys, remedy)

    def find(self, session: Session, captures: Table) -> Index:
        """The detector of each of a session's captures."""
        if not len(captures):
            return np.zeros(0, np.intp)
        if (name := self._columns.detector) is not None:
            keys = keys_of(captures.complete(name))
            found = pd.Index(self._keys[session.rows[0]]).get_indexer(keys)
        else:
            name, places = ", ".join(self._columns.coordinates), self._columns.places(captures, "")
            distance, nearest = KDTree(session.places).query(places)
            found = np.where(distance <= session.gap / 20, nearest, -1)
            keys = np.array([f"{x:.10g}, {y:.10g}" for x, y in places])
        remedy = (
            "The table of detectors has no such detector. Add it there, or correct the capture."
        )
        captures.refuse(found < 0, name, keys, remedy)
        return found


def _check_units(places: Array) -> None:
    """Refuse coordinates that cannot be in metres."""
    gap = typical_gap(places)
    if np.isinf(gap):
        raise DataError("All the detectors are at one place. A spatial model needs several places.")
    if np.abs(places).max() > 1e9:
        raise DataError(f"A detector has the coordinate {np.abs(places).max():.3g}. {IN_METRES}")
    x, y = np.abs(places).max(axis=0)
    could_be_degrees = max(x, y) <= 360 and min(x, y) <= 90
    if gap < 1 and could_be_degrees:
        raise DataError(
            f"The detectors are {gap:.2g} apart, so they seem to be in degrees. {IN_METRES}"
        )
    if gap < 3:
        warn(f"The detectors are taken to be only {gap:.2g} m apart. {IN_METRES}")
