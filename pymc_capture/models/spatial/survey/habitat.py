"""The habitat: equal square cells, each a place where an animal might have its activity centre."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from custom_ops.kernels import Array, Index
from custom_ops.kernels.spatial import TILE
from pymc_capture.errors import DataError, positive
from pymc_capture.models.spatial.survey.columns import Columns, key_of
from pymc_capture.models.spatial.survey.detectors import Session
from pymc_capture.tables.table import Table

MOST_CELLS = 1_000_000  # in all sessions together
MOST_PAIRS = 200_000_000  # of cells × detectors, and of cells × animals, in one session
SQUARE_METRES = {"ha": 1e4, "km2": 1e6}
_SIDE = round(TILE**0.5)  # the cells along one side of a tile
_EQUAL_SQUARES = (
    "The habitat needs the centres of equal square cells, each once, on the detectors' map."
)


@dataclass(frozen=True)
class Cells:
    """The habitat of one session, in an order that keeps neighbours together."""

    places: Array  # (2, cells)
    spacing: float  # a cell's side, in metres
    rows: Index  # (cells,): each one's row in the table of the habitat
    density: Array  # (coefficients, cells): the whitened design of log density, less its intercept

    @classmethod
    def of(
        cls, places: Array, spacing: float, rows: Index, density: Array | None = None
    ) -> "Cells":
        """Sort cells, whose ``places`` are (cells, 2), along strips as wide as a tile."""
        column, row = np.rint((places - places.min(axis=0)) / spacing).T
        strip = column // _SIDE
        order = np.lexsort((column, np.where(strip % 2, -row, row), strip))
        density = np.zeros((0, len(rows))) if density is None else density
        return cls(places[order].T.copy(), spacing, rows[order], density.take(order, axis=1))

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def hectares(self) -> float:
        return len(self) * self.spacing**2 / SQUARE_METRES["ha"]

    def finer(self) -> "Cells":
        """The same habitat with each cell split into four."""
        corners = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) * self.spacing / 4
        places = (self.places.T[:, None] + corners).reshape(-1, 2)
        return Cells.of(
            places, self.spacing / 2, self.rows.repeat(4), self.density.repeat(4, axis=1)
        )

    def around(self, detectors: Array, reach: float) -> tuple[Array, Index]:
        """The cells within reach of a detector that this habitat lacks, and the nearest it has."""
        places = cells_within(detectors, reach, self.spacing, self.places[:, 0])
        distance, nearest = KDTree(self.places.T).query(places, p=np.inf)
        is_outside = distance > 0.6 * self.spacing
        return places[is_outside], nearest[is_outside]

    def with_more(self, places: Array, like: Index) -> "Cells":
        """Add cells at the end, each with the covariates of one of these."""
        if not len(like):
            return self
        more = Cells.of(places, self.spacing, self.rows[like], self.density[:, like])
        return replace(
            self,
            places=np.hstack([self.places, more.places]),
            rows=np.r_[self.rows, more.rows],
            density=np.hstack([self.density, more.density]),
        )


def rounded(length: float) -> float:
    """A length to two figures, as a user would type it."""
    value = float(f"{length:.2g}")
    return int(value) if value.is_integer() else value


def check_size(cells: float, detectors: int, animals: int = 0) -> None:
    """Refuse a habitat that would take too long, or too much memory."""
    others, what = max((detectors, "detectors"), (animals, "animals"))
    if cells > MOST_CELLS or cells * others > MOST_PAIRS:
        raise DataError(
            f"The habitat has {cells:,.0f} cells or more, for {others:,} {what}. The limits are "
            f"{MOST_CELLS:,} cells, and {MOST_PAIRS:,} for cells × {what}. Use larger cells, with "
            "spacing=, or a smaller buffer=. Cells of half of σ are fine enough."
        )


def cells_within(detectors: Array, buffer: float, spacing: float, origin: Array) -> Array:
    """The cells within ``buffer`` of a detector, as (cells, 2), on the grid through ``origin``."""
    check_size(3 * (buffer / spacing) ** 2, 1)
    # Whole blocks of cells are found first, so that empty ground between detectors costs nothing.
    side = max(_SIDE, int(buffer / spacing / 2))
    reach = int(buffer / (side * spacing)) + 1
    occupied = np.unique(((detectors - origin) // (side * spacing)) @ [1, 1j])
    blocks = np.unique(occupied[:, None] + _square(-reach, reach + 1))
    check_size(len(blocks) * side**2 / 20, 1)
    steps = (side * blocks[:, None] + _square(0, side)).ravel()
    places = origin + spacing * steps.view(float).reshape(-1, 2)
    distance = KDTree(detectors).query(places, distance_upper_bound=buffer * (1 + 1e-9))[0]
    return places[np.isfinite(distance)]


def _square(start: int, stop: int) -> np.ndarray:
    """The points of a square of whole numbers, each as one complex number."""
    return (np.arange(start, stop)[:, None] + 1j * np.arange(start, stop)).ravel()


def buffered(session: Session, buffer: float, spacing: float) -> Cells:
    """The cells within ``buffer`` of a detector that worked."""
    detectors = session.working_places
    origin = detectors.min(axis=0) + spacing / 2
    places = cells_within(detectors, buffer, spacing, origin)
    if len(places) < 4 or spacing > buffer:
        raise DataError(
            f"With buffer={buffer:g}, cells of spacing={spacing:g} are too large. Both are in "
            "metres. A buffer of 4σ and a spacing of σ / 2 usually serve."
        )
    check_size(len(places), len(detectors))
    return Cells.of(places, spacing, np.arange(len(places)))


def read_cells(table: Table, columns: Columns, session: Session, spacing: float | None) -> Cells:
    """Read one session's cells from the user's table, and check that they are equal squares."""
    rows = columns.of_session(table, key_of(session.label), "the habitat")
    check_size(len(rows), len(session.places))
    places = columns.places(table, "the habitat")[rows]
    if len(rows) < 4:
        raise DataError(f"The habitat has only {len(rows)} cells. {_EQUAL_SQUARES}")
    distances = KDTree(places).query(places, k=[2, 3, 4, 5, 6])[0]
    nearest = np.median(distances[distances[:, 0] > 0, 0]) if distances[:, 0].any() else 1.0
    is_crowded = table.mask(rows[distances[:, 0] < 0.75 * nearest])
    x = columns.coordinates[0]
    table.refuse(is_crowded, x, table.column(x), f"Those cells overlap. {_EQUAL_SQUARES}")
    is_neighbour = distances < 1.2 * nearest
    # The mean is exact even where the coordinates were rounded.
    measured = float(distances[is_neighbour].mean())
    neighbours = np.median(is_neighbour.sum(axis=1))
    if spacing is None and not 2 < neighbours < 5:
        raise DataError(
            f"A typical cell of the habitat has {neighbours:g} nearest neighbours, and not 4. "
            f"{_EQUAL_SQUARES} If it is a narrow strip of such cells, give their side in spacing=."
        )
    if spacing is not None and abs(positive("spacing", spacing) / measured - 1) > 0.05:
        raise DataError(
            f"spacing={spacing:g}, but the habitat's cells are {measured:.4g} apart. Leave it out."
        )
    return Cells.of(places, spacing or measured, rows)


def check_detectors_inside(
    table: Table, x: str, session: Session, cells: Cells, sigma: float
) -> None:
    """Refuse a detector that no animal of the habitat could reach. ``sigma`` is a rough one."""
    distance = KDTree(cells.places.T).query(session.places)[0]
    is_far = (distance > cells.spacing + 3 * sigma) & session.effort.any(axis=0)
    if is_far.any():
        remedy = (
            f"That detector is {distance[is_far][0]:,.0f} m from the nearest cell of the habitat. "
            "Correct its coordinates, or extend the habitat. Both must be on one map, in metres."
        )
        table.refuse(table.mask(session.rows[0, is_far]), x, table.column(x), remedy)
