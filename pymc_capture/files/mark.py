"""Read the .inp files of the program MARK.

Each record is a capture history, a frequency for each group, any covariates, and a semicolon.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from custom_ops.kernels import Mask
from pymc_capture.errors import DataError, warn
from pymc_capture.files.decoding import line_of
from pymc_capture.files.limits import check_shape

LOST = "lost_on_capture"
"""The name of the 0/1 column that marks individuals who died or were removed when last caught."""

_COMMENT = re.compile(r"/\*.*?(\*/|\Z)|//[^\n]*", re.DOTALL)
# Statements for the older program RELEASE, which MARK passes over too.
_STATEMENT = re.compile(r"(?im)^[ \t]*(proc |glabel ?\()[^;\n]*;")
_HISTORY = re.compile(r"[0-9A-Za-z.]+")
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?|\.")
_FIRST_RECORD = re.compile(r"\s*[01.]{2,}([ \t]+[-+.0-9eE]+)+[ \t]*;\s")
_MAX_FREQUENCY = 1e12
_MIN_RECORDS_TO_GUESS = 8  # In fewer records, a pattern in the numbers could be chance.


def looks_like_inp(content: bytes) -> bool:
    """Whether a file starts like MARK's: after any comments, a history, numbers and a semicolon."""
    # The encoding is not known yet, so strip any byte order mark and the zeros of UTF-16.
    start = content[:20_000].decode("latin-1").replace("\0", "").lstrip("\xef\xbb\xbf\xff\xfe")
    return _FIRST_RECORD.match(_STATEMENT.sub("", _COMMENT.sub(" ", start))) is not None


def parse_inp(
    text: str,
    file: str,
    groups: int | Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Turn the text of an .inp file into a table with a row for each record and group.

    The columns are `ch`, `freq`, `lost_on_capture` (if any frequency is negative), `group` (if
    there are several) and the covariates. Each row is labelled with the line of its record.

    >>> parse_inp("/* a */ 011 2 0; 110 1 3;", "mice.inp", groups=["male", "female"])
        ch  freq   group
    1  011     2    male
    1  110     1    male
    1  110     3  female
    """
    histories, numbers, lines = _parse_records(_without_comments(text, file), file)
    width = numbers.shape[1]
    if isinstance(groups, str) or isinstance(covariates, str):
        raise DataError("groups= is a number or a list of names, and covariates= a list of names.")
    if groups is None:
        groups = (
            _guess_group_count(histories, numbers, file)
            if covariates is None
            else width - len(covariates)
        )
    group_count = int(groups) if isinstance(groups, int | np.integer) else len(groups)
    if not 1 <= group_count <= width or (
        covariates is not None and group_count + len(covariates) != width
    ):
        raise DataError(
            f"Each history in {file} has {width} numbers after it. They must be one frequency for "
            "each group (at least one), then the covariates. Check groups= and covariates=."
        )
    labels = (
        [f"g{k + 1}" for k in range(group_count)]
        if isinstance(groups, int | np.integer)
        else groups
    )
    if covariates is None:
        covariates = [f"cov{k + 1}" for k in range(width - group_count)]
    if (
        len(set(labels)) < group_count
        or len({"ch", "freq", "group", *covariates}) < len(covariates) + 3
    ):
        raise DataError("Groups and covariates need names of their own, not ch, freq or group.")

    frequencies = numbers[:, :group_count]
    if (bad := ~_is_whole(frequencies)).any():
        raise DataError(
            f"Line {lines[bad.any(axis=1).argmax()]} of {file} has a frequency that is not a whole "
            "number. Check groups=."
        )
    present = frequencies != 0
    present[~present.any(axis=1), 0] = True  # a history that nobody had keeps its row
    row, group = np.nonzero(present)
    check_shape(file, len(row), len(covariates) + 3)
    signed = frequencies[row, group].astype(np.int64)
    columns = {"ch": histories[row], "freq": np.abs(signed)}
    if (lost := signed < 0).any():
        columns[LOST] = lost.astype(np.int64)
        warn(
            f"{file} has negative frequencies, first in line {lines[row[lost][0]]}. As in MARK, "
            f"those {-signed[lost].sum():,} individuals were lost at their last capture. The "
            f"column {LOST!r} marks them."
        )
    if group_count > 1:
        columns["group"] = np.array(labels, dtype=object)[group]
    columns |= dict(zip(covariates, numbers[row, group_count:].T, strict=True))
    return pd.DataFrame(columns, np.array(lines)[row])


def _without_comments(text: str, file: str) -> str:
    """Remove the comments and RELEASE's statements, and keep every record on its line number."""

    def blank(comment: re.Match[str]) -> str:
        # A comment that lacks its end would hide the records up to the end of the next one.
        if comment[0].startswith("/*") and (not comment[1] or re.search(r";\s*/\*", comment[0])):
            line = line_of(text, comment.start())
            raise DataError(f"The comment in line {line} of {file} is not closed with */.")
        return " " + "\n" * comment[0].count("\n")

    return _STATEMENT.sub("", _COMMENT.sub(blank, text))


def _parse_records(
    text: str, file: str
) -> tuple[NDArray[np.object_], NDArray[np.float64], list[int]]:
    """Split the text into records, and check each.

    Returns the histories, the numbers after them as (records, numbers), and the line on which each
    record starts.
    """
    check_shape(file, text.count(";"), 1)
    histories: list[str] = []
    numbers: list[float] = []
    lines: list[int] = []
    records = text.split(";")
    end_line = 1
    width = 0
    for position, record in enumerate(records, 1):
        end_line += record.count("\n")
        if not record.strip():
            continue
        line = end_line - record.lstrip().count("\n")
        history, *cells = record.split()
        if not histories:
            width = len(cells)
            check_shape(file, len(records) - 1, width)
        problem = _record_problem(record, history, cells)
        if not problem and histories and (len(history), len(cells)) != (len(histories[0]), width):
            problem = (
                f"has {len(history)} occasions and {len(cells)} numbers, but the first has "
                f"{len(histories[0])} and {width}. Look for lost leading zeros or a lost semicolon"
            )
        if problem:
            raise DataError(f"The record in line {line} of {file} {problem}.")
        # Only blanks should follow the last semicolon.
        if position == len(records):
            warn(
                f"The last record of {file}, in line {line}, has no semicolon. It is read as it "
                "stands. Check that the file was not cut short."
            )
        histories.append(history)
        numbers += [np.nan if cell == "." else float(cell) for cell in cells]
        lines.append(line)
    if not histories:
        raise DataError(f"{file} has no records, such as '0110 1;'.")
    return np.array(histories, dtype=object), np.reshape(numbers, (len(histories), width)), lines


def _record_problem(record: str, history: str, cells: list[str]) -> str | None:
    """Say what is wrong with a record, as the end of a sentence, or return None if nothing is."""
    if not _HISTORY.fullmatch(history):
        return f"starts with {history[:40]!r}, which is no history. Put remarks within /* and */"
    for cell in cells:
        if not _NUMBER.fullmatch(cell):
            return f"has {cell[:40]!r} where a number belongs. Put remarks within /* and */"
    # A record may run over several lines, but no later one starts with another history.
    starts = re.findall(r"\n[ \t]*([01]{2,})\s", record.strip())
    if any(len(start) == len(history) for start in starts):
        return "does not end with a semicolon"
    return None if cells else "has no frequency after its history"


def _is_whole(numbers: NDArray[np.float64]) -> Mask:
    """Which numbers are whole, and small enough to be frequencies."""
    return (np.abs(numbers) < _MAX_FREQUENCY) & (numbers == np.rint(numbers))


def _guess_group_count(
    histories: NDArray[np.object_], numbers: NDArray[np.float64], file: str
) -> int:
    """Guess how many of the numbers after each history are group frequencies, not covariates.

    MARK asks its user, so the file need not say.
    """
    rows, width = numbers.shape
    if width == 1:
        return 1
    # The frequencies come first and are whole, so only the leading whole columns can be groups.
    max_groups = int(np.cumprod(_is_whole(numbers).all(axis=0)).sum())
    frequencies = np.abs(numbers[:, :max_groups])
    # The numbers of groups under which every record would stand for exactly one individual.
    one_individual = np.flatnonzero((frequencies.cumsum(axis=1) == 1).all(axis=0)) + 1
    has_repeats = len(set(histories)) < rows
    if max_groups <= 1:
        group_count = 1
    elif len(one_individual) and (one_individual[-1] == width or rows >= _MIN_RECORDS_TO_GUESS):
        # There is a record for each individual.
        group_count = int(one_individual[-1] if one_individual[-1] == width else one_individual[0])
    elif (
        max_groups == width
        and rows >= _MIN_RECORDS_TO_GUESS
        and not has_repeats
        and _look_like_frequencies(frequencies)
    ):
        group_count = width  # A record for each history leaves no room for a covariate.
    else:
        raise DataError(
            f"Each history in {file} has {width} numbers after it, and the file does not show how "
            "many are group frequencies and how many are covariates. Give pc.read the number of "
            "groups, as groups=1 or groups=2."
        )
    warn(
        f"The {width} numbers after each history in {file} are read as the frequencies of "
        f"{group_count} group{'s' * (group_count > 1)} and {width - group_count} covariate"
        f"{'s' * (width - group_count != 1)}. To confirm or change that, give pc.read groups=."
    )
    return group_count


def _look_like_frequencies(frequencies: NDArray[np.float64]) -> bool:
    """Whether each column looks like counts of histories: some rare, and many above one."""
    return bool(
        ((frequencies > 1).mean(axis=0) >= 1 / 3).all() and (frequencies.min(axis=0) <= 2).all()
    )
