"""Name the columns of the capture and trap files of the R package secr, which need no header."""

import re
from dataclasses import replace

import pyarrow.compute as arrow

from pymc_capture.errors import quoted, warn
from pymc_capture.files.grid import Grid, filled, is_number


def named_by_position(grid: Grid, file: str) -> tuple[list[str] | None, Grid]:
    """The names that secr gives the columns, or None if this is not such a file, and the cells.

    Other tables can look alike, so the file's name must say "capt" or "trap", as secr's own do.
    """
    if len(grid) and "capt" in file.lower() and (names := _capture_names(grid)):
        kind = "capture"
    elif len(grid) > 1 and "trap" in file.lower() and _holds_traps(grid):
        kind, (names, grid) = "trap", _trap_names(grid)
    else:
        return None, grid
    warn(
        f"{file} has no header, and is read as secr's {kind} file, with the columns "
        f"{quoted(names)}. To confirm or change that, give pc.read names=[...]."
    )
    return names, grid


def has_short_header(grid: Grid) -> bool:
    """Whether a trap file's comment leaves out a column, so that its # was taken for a name."""
    return len(grid) > 1 and grid.row(0)[:4] == ["#", "Detector", "x", "y"]


def _capture_names(grid: Grid) -> list[str] | None:
    """Name the columns, if each row has a session, an id, an occasion and a place."""
    if grid.widths.min() < 4:
        return None
    sessions, ids, occasions = grid.columns[:3]
    are_occasions = arrow.all(arrow.match_substring_regex(occasions, "^-?[1-9][0-9]{0,2}$")).as_py()
    # A header's first cell would stand only once in its column.
    first_session_repeats = arrow.sum(arrow.equal(sessions, sessions[0])).as_py() > 1
    if not (are_occasions and first_session_repeats) or len(sessions.unique()) > len(ids.unique()):
        return None
    rest = grid.row(0)[3:]
    place = ["X", "Y"] if len(rest) > 1 and all(map(is_number, rest[:2])) else ["Detector"]
    names = ["Session", "ID", "Occasion", *place]
    return names + [f"column_{k + 1}" for k in range(len(names), len(grid.columns))]


def _holds_traps(grid: Grid) -> bool:
    """Whether each row has an id of its own and two coordinates. The first id has a digit."""
    if grid.widths.min() < 3 or len(grid.columns[0].unique()) < len(grid):
        return False
    coordinates = (cell for column in grid.columns[1:3] for cell in column.to_pylist())
    return bool(re.search(r"\d", grid.row(0)[0])) and all(map(is_number, coordinates))


def _trap_names(grid: Grid) -> tuple[list[str], Grid]:
    """After the coordinates comes any usage, and after a slash any covariates."""
    first = grid.row(0)[: grid.widths.max()]
    slash = next((k for k, cell in enumerate(first) if cell.startswith("/")), len(first))
    usage = ["usage"] if slash == 4 else [f"usage{k - 2}" for k in range(3, slash)]
    covariates = [arrow.utf8_ltrim(column, "/") for column in grid.columns[slash : len(first)]]
    if covariates and not filled(covariates[0]).any():  # The slash stood by itself.
        covariates = covariates[1:]
    columns = [*grid.columns[:slash], *covariates]
    names = ["Detector", "x", "y", *usage, *(f"V{k + 1}" for k in range(len(covariates)))]
    return names, replace(grid, columns=columns, widths=grid.widths - len(first) + len(columns))
