"""fit_each: one fit for each site, year or species, in one table."""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd

from pymc_capture.errors import (
    CaptureWarning,
    DataError,
    EstimationError,
    check_choice,
    quoted,
    warn,
)
from pymc_capture.inference.estimate import Estimate, Options
from pymc_capture.models.base import Model
from pymc_capture.results.checks.verdicts import with_status
from pymc_capture.results.fit import Fit
from pymc_capture.results.intervals import default_method, sides_and_share, size_interval
from pymc_capture.results.result import Result
from pymc_capture.tables.table import Table, TableLike

TOTAL = "total"
COLUMNS = ["n", "N", "se", "lower", "upper", "problem"]
_MOST_KINDS_OF_WARNING = 10
_MOST_FOR_A_TOTAL = 20  # See the table in docs/many-sites.md.
_NUMBERS = re.compile(r"\d[\d.,]*( \d[\d.,]*)*")


def fit_each(
    data: TableLike,
    by: str | Sequence[str],
    model: Callable[[pd.DataFrame], Model | Result],
    *,
    method: str | None = None,
    level: float = 0.95,
    checks: bool = False,
) -> pd.DataFrame:
    """Fit each group of rows as a population of its own. A group with no estimate stops no other.

    Where every group has an estimate, the last row is their ``total``. Its interval combines the
    groups' own intervals (Zou and Donner, 2008), and takes the groups to be independent.

    Parameters
    ----------
    data : DataFrame or path
    by : str or list of str
        The columns that say which group a row belongs to.
    model : function
        From one group's table to a model. It may also give a fit, or the result of ``pc.estimate``.
    method : str, optional
        As in ``model.fit``. By default the full likelihood.
    level : float
        The confidence level, such as 0.95.
    checks : bool
        Also run each fit's checks, and name those that fail in a column ``failed``.

    Returns
    -------
    pandas.DataFrame
        For each group, in the order of the data: ``n``, ``N``, ``se``, ``lower`` and ``upper``.
        ``problem`` says why a group has no estimate, and is empty where it has one.

    References
    ----------
    Zou and Donner (2008). Statistics in Medicine 27, 1693–1702.

    Examples
    --------
    >>> import pandas as pd, pymc_capture as pc
    >>> passes = pd.DataFrame({"site": list("aaabbb"), "caught": [90, 60, 41, 50, 22, 9]})
    >>> pc.fit_each(passes, "site", pc.RemovalModel)[["n", "N", "lower", "upper"]].round()
             n      N  lower  upper
    site
    a      191  270.0  226.0  388.0
    b       81   87.0   81.0  100.0
    total  272  357.0  313.0  475.0
    """
    if not callable(model):
        raise DataError(
            "model must be a function from one group's table to a model, such as "
            'lambda table: pc.RemovalModel(table, caught="fish").'
        )
    table = Table.of(data)
    if table.file_name:  # Messages then count the rows from 1, as they do for a file.
        table = Table(table.frame.set_axis(table.frame.index + 1))
    return each_group(table, by, lambda own: model(own.frame), method, level, None, checks)


def each_group(
    table: Table,
    by: str | Sequence[str],
    model: Callable[[Table], Model | Result],
    method: str | None,
    level: float,
    interval: str | None,
    checks: bool,
) -> pd.DataFrame:
    """As ``fit_each``, with a choice of interval, and a function of a Table."""
    sides_and_share(level, "two-sided")
    keys, groups = _split(table, [by] if isinstance(by, str) else list(by))
    rows, refusals, notes = [], [], dict[str, tuple[str, list[int]]]()
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always", CaptureWarning)
        for place, group in enumerate(groups):
            said, start, seen = list[str](), len(issued), None
            try:
                built = model(group)
                seen = round(built.specification.seen) if isinstance(built, Model) else None
                row, said = _row(built, method, level, interval, checks)
            except (DataError, EstimationError) as error:
                row = (seen, *[math.nan] * 4, str(error), "")
                refusals += [error] if isinstance(error, DataError) else []
            rows.append(row)
            said += [str(own.message) for own in issued[start:] if own.category is CaptureWarning]
            for note in dict.fromkeys(said):
                notes.setdefault(_NUMBERS.sub("", note), (note, []))[1].append(place)
    for other in (own for own in issued if own.category is not CaptureWarning):
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    if len(refusals) == len(rows) and len(set(map(str, refusals))) == 1:
        raise refusals[0]  # The fault is in the call, and not in any one group.

    result = pd.DataFrame(rows, keys, [*COLUMNS, "failed"]).astype({"n": "Int64"})
    _warn(result, list(notes.values()))
    if result["N"].notna().all():
        result = pd.concat([result, total_of(result)])
    return result if checks else result[COLUMNS]


def _split(table: Table, by: list[str]) -> tuple[pd.Index, Iterator[Table]]:
    """The groups' labels and tables. One sort lets each be a slice, which pandas takes quickly."""
    if not by:
        raise DataError("by must name the column that says which group a row belongs to.")
    columns = [table.complete(name, "Each row needs a group.") for name in by]
    codes, keys = (
        pd.MultiIndex.from_arrays(columns) if by[1:] else pd.Index(columns[0])
    ).factorize()
    keys = keys.set_names([column.name for column in columns])
    for column in columns:
        labels = pd.Series(column.unique()).astype(str)
        alike = labels[labels.str.strip().str.casefold().duplicated(keep=False)]
        if len(alike):
            warn(
                f"{column.name!r} has the values {quoted(alike)}, which differ only by case or "
                "spaces. They count as different groups. If they are one, spell them alike."
            )
        if (labels.str.strip().str.casefold() == TOTAL).any():
            raise DataError(
                f"{column.name!r} has a group called {TOTAL!r}, which would be counted beside the "
                "others. If it is their sum, delete it. Otherwise rename it."
            )
    frame = table.frame.iloc[np.argsort(codes, kind="stable")]
    # Text that Arrow holds is slow to take in many small pieces.
    texts = [name for name, kind in frame.dtypes.items() if isinstance(kind, pd.StringDtype)]
    frame = frame.astype(dict.fromkeys(texts, object)).copy()
    frame.columns = frame.columns.astype(object)
    ends = np.bincount(codes).cumsum().tolist()
    slices = map(slice, [0, *ends], ends)
    return keys, (Table(frame.iloc[rows], table.file_name, table.weights) for rows in slices)


def _row(
    built: Model | Result, method: str | None, level: float, interval: str | None, checks: bool
) -> tuple[tuple, list[str]]:
    """A group's row and its warnings."""
    if isinstance(built, Model):
        method = method or "full"
        if not checks:  # N and its interval are then enough, and may cost less than a whole fit.
            check_choice("method", method, built.specification.methods)
            estimate = built.specification.estimate_size(Options(method))
            figures, notes = _figures(estimate, level, interval)
            return (*figures, "", ""), [*built.specification.notes, *estimate.notes, *notes]
        built = built.fit(method)
    elif method is not None:
        raise DataError("method= needs a function that gives a model, and not one that fits it.")
    if not isinstance(built, Result):
        raise DataError(f"The function must give a model or a fit, not {type(built).__name__}.")

    failed = ", ".join(with_status(built.checks(), "fail")) if checks else ""
    if isinstance(built, Fit):
        figures, notes = _figures(built.estimate, level, interval)
    else:
        figures, notes = (built.n, built.N, built.se, *built.interval(level)), []
    return (*figures, "", failed), notes


def _figures(estimate: Estimate, level: float, interval: str | None) -> tuple[tuple, list[str]]:
    """The number seen, N, its standard error and its limits, with the interval's warnings."""
    name = estimate.size_name
    limits, notes = size_interval(estimate, level, interval or default_method(estimate, name))
    return (round(estimate.seen), estimate.N, estimate.standard_error(name), *limits), notes


def _warn(result: pd.DataFrame, notes: list[tuple[str, list[int]]]) -> None:
    """One warning of each kind, which names its groups."""
    names = [" ".join(map(str, key)) if isinstance(key, tuple) else key for key in result.index]
    for note, places in notes[:_MOST_KINDS_OF_WARNING]:
        likewise = f" Likewise in {quoted([names[i] for i in places[1:]])}." if places[1:] else ""
        warn(f"In {quoted([names[places[0]]])}: {note}{likewise}")
    if rest := sorted({i for _, places in notes[_MOST_KINDS_OF_WARNING:] for i in places}):
        warn(f"There are other warnings in {quoted([names[i] for i in rest])}. Fit those alone.")
    if lacking := [names[i] for i in np.flatnonzero(result["N"].isna())]:
        warn(f"There is no total, because there is no estimate in {quoted(lacking)}.")
    elif len(result) > _MOST_FOR_A_TOTAL:
        warn(
            f"The total is of {len(result):,} groups. Their small biases add up, and its interval "
            "does not allow for that. Where few are caught of each group, it may be too narrow."
        )


def total_of(groups: pd.DataFrame) -> pd.DataFrame:
    """Each limit's distance from the estimate adds in squares, as a standard error would."""
    N, se, lower, upper = groups[["N", "se", "lower", "upper"]].to_numpy(float).T
    total, below, above = N.sum(), (N - lower).clip(0), (upper - N).clip(0)
    limits = total - np.linalg.norm(below), total + np.linalg.norm(above)
    row = (groups["n"].sum(), total, np.linalg.norm(se), *limits, "", "")
    names = groups.index.names
    index = pd.Index([(TOTAL, *[""] * (len(names) - 1)) if names[1:] else TOTAL]).set_names(names)
    return pd.DataFrame([row], index, groups.columns).astype({"n": "Int64"})
