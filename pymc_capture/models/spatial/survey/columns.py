"""The columns that the tables of a spatial study share, and how their values are matched."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.errors import DataError
from pymc_capture.tables.table import Table
from pymc_capture.tables.tags import id_columns

_DETECTOR = re.compile(r"(?i)\s*(detector|trap|station|camera)[ _.]?(id|no|name)?\s*")
_DEGREES = re.compile(r"(?i)\s*(decimal)?[ _.]?(lat|latitude|lon|long|longitude|lng)\s*")
IN_METRES = (
    "Coordinates must be in metres on a flat map. Project longitudes and latitudes first, to UTM "
    "for example, with QGIS or pyproj. Multiply kilometres by 1,000."
)


@dataclass(frozen=True)
class Columns:
    """What the user's tables call each thing."""

    id: Sequence[str]
    occasion: str
    detector: str | None  # None if a capture gives its detector's coordinates instead
    coordinates: Sequence[str]
    session: str | None

    @classmethod
    def of(
        cls,
        captures: Table,
        id: str | Sequence[str],
        occasion: str,
        detector: str | None,
        coordinates: Sequence[str],
        session: str | None,
    ) -> "Columns":
        """Check the names that were given, and find the others in the table of captures."""
        if isinstance(coordinates, str) or len(coordinates) != 2:
            raise DataError('coordinates must name two columns, as in ("easting", "northing").')
        ids = id_columns(id)
        if detector is None:
            detector = captures.find("detector") or next(
                filter(_DETECTOR.fullmatch, captures.unused([*ids, occasion])), None
            )
        if detector is None and not all(map(captures.find, coordinates)):
            raise DataError(
                "The captures have no column 'detector', and no coordinates. Name the column that "
                "says where each was made in detector_id=."
            )
        needed: dict[str, Sequence[str | None]] = {
            "id": ids,
            "occasion": [occasion],
            "detector_id": [detector],
            "session": [session],
        }
        for argument, names in needed.items():
            for name in filter(None, names):
                require(captures, name, "the captures", argument)
        return cls(ids, occasion, detector, coordinates, session or captures.find("session"))

    @property
    def names(self) -> list[str]:
        return [
            *self.id,
            self.occasion,
            *self.coordinates,
            *filter(None, [self.detector, self.session]),
        ]

    def places(self, table: Table, what: str) -> Array:
        """The coordinates of a table's rows, as (rows, 2). ``what`` names the table."""
        for name in self.coordinates:
            if not table.find(name) and (found := list(filter(_DEGREES.fullmatch, table.names))):
                raise DataError(f"In {what}, {found[0]!r} is in degrees. {IN_METRES}")
            require(table, name, what, "coordinates")
        return np.column_stack([table.numbers(name) for name in self.coordinates])

    def of_session(self, table: Table, key: str, what: str) -> np.ndarray:
        """The positions of one session's rows. A table without sessions serves them all."""
        if not (self.session and table.find(self.session)):
            return np.arange(len(table))
        rows = np.flatnonzero(keys_of(table.complete(self.session)) == key)
        if not len(rows):
            raise DataError(
                f"There is no row for the session {key!r} in {what}. Add its rows, or drop the "
                f"column {self.session!r} there if all sessions had the same."
            )
        return rows


def require(table: Table, name: str, what: str, argument: str) -> None:
    """Refuse a table that lacks a column, and name the argument that says what it is called."""
    try:
        table.column(name)
    except DataError as error:
        raise DataError(f"In {what}: {error} Name the right one in {argument}=.") from None


def key_of(label: object) -> str:
    """A label as text, so that 7, 7.0 and "7 " match between tables."""
    return str(label).strip().removesuffix(".0")


def keys_of(column: pd.Series) -> np.ndarray:
    codes, labels = pd.factorize(column)
    return np.array([key_of(label) for label in labels.tolist()], object)[codes]
