"""Name the columns of a capture file of the R package secr, which need not have a header."""

import pyarrow.compute as arrow

from pymc_capture.errors import quoted, warn
from pymc_capture.files.grid import Grid, is_number


def column_names(grid: Grid, file: str) -> list[str] | None:
    """The names that secr gives by position, or None if this is not such a file.

    Each row must have a session, an id, an occasion and a place. Other tables can look alike, so
    the file's name must also say "capt", as secr's own do.
    """
    if "capt" not in file.lower() or len(grid) == 0 or grid.widths.min() < 4:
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
    names += [f"column_{k + 1}" for k in range(len(names), len(grid.columns))]
    warn(
        f"{file} has no header, and is read as secr's capture file, with the columns "
        f"{quoted(names)}. To confirm or change that, give pc.read names=[...]."
    )
    return names
