"""fit_each: one fit for each site, year or species, in one table."""

import math
import re
import warnings
from collections.abc import Callable, Sequence
from itertools import compress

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
from pymc_capture.estimation.groups import (
    TOTAL,
    can_be_added,
    group_names,
    margin_groups,
    refuse_outcomes,
    split_groups,
    warn_of_missing_occasions,
)
from pymc_capture.inference.estimate import Estimate, Options
from pymc_capture.models.base import Model
from pymc_capture.results.checks.verdicts import with_status
from pymc_capture.results.fit import Fit, unadvised_checks
from pymc_capture.results.intervals import default_method, sides_and_share, size_interval
from pymc_capture.results.result import Result
from pymc_capture.tables.table import Table, TableLike
from pymc_capture.tables.watching import Reading, watch

COLUMNS = ["n", "N", "se", "lower", "upper", "problem"]
_MOST_KINDS_OF_WARNING = 10
_MOST_FOR_A_TOTAL = 20  # A total of more groups gets a warning. See docs/many-sites.md.
# Warnings that differ only in their numbers count as one kind.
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
    groups' intervals (Zou and Donner, 2008), and takes the groups to be independent. Groups that
    share individuals have no total.

    Parameters
    ----------
    data : DataFrame or path
    by : str or list of str
        The columns that say which group a row belongs to.
    model : function
        Takes one group's table, and returns a model, a fit, or the result of ``pc.estimate``.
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
    if table.source:  # Messages then number the rows as the file does.
        table = Table(table.frame.set_axis(table.source.lines))
    return each_group(table, by, lambda group: model(group.frame), method, level, None, checks)


def each_group(
    table: Table,
    by: str | Sequence[str],
    model: Callable[[Table], Model | Result],
    method: str | None,
    level: float,
    interval: str | None,
    checks: bool,
) -> pd.DataFrame:
    """Fit each group and tabulate the results, for ``fit_each`` and the command's --each.

    Unlike ``fit_each``, it takes the kind of ``interval``, and passes ``model`` a Table.
    """
    sides_and_share(level, "two-sided")  # called only because it checks the level
    keys, groups = split_groups(table, [by] if isinstance(by, str) else list(by))
    rows = []
    refusals = []
    readings = []
    # For each kind of warning, its first wording and the places of the groups that gave it.
    notes_by_kind: dict[str, tuple[str, list[int]]] = {}
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always", CaptureWarning)
        for place, group in enumerate(groups):
            group_notes: list[str] = []
            first_warning = len(issued)
            seen = None
            try:
                with watch() as reading:
                    readings.append(reading)
                    model_or_result = model(group)
                seen = (
                    round(model_or_result.specification.seen)
                    if isinstance(model_or_result, Model)
                    else None
                )
                row, group_notes = _group_row(model_or_result, method, level, interval, checks)
            except (DataError, EstimationError) as error:
                row = (seen, *[math.nan] * 4, str(error), "")
                if isinstance(error, DataError):
                    refusals.append(error)
            rows.append(row)
            group_notes += [
                str(warning.message)
                for warning in issued[first_warning:]
                if warning.category is CaptureWarning
            ]
            for note in dict.fromkeys(group_notes):
                notes_by_kind.setdefault(_NUMBERS.sub("", note), (note, []))[1].append(place)
    # Recording swallowed other packages' warnings too, so issue those again.
    for other in issued:
        if other.category is not CaptureWarning:
            warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    refuse_outcomes(keys, readings)
    if len(refusals) == len(rows) and len(set(map(str, refusals))) == 1:
        raise refusals[0]  # The fault is in the call, and not in any one group.

    result = pd.DataFrame(rows, keys, [*COLUMNS, "failed"]).astype({"n": "Int64"})
    _warn_about_groups(result, list(notes_by_kind.values()))
    warn_of_missing_occasions(keys, readings)
    is_part = ~margin_groups(result["n"])
    if _has_total(result[is_part], list(compress(readings, is_part))):
        result = pd.concat([result, total_of(result[is_part])])
    return result if checks else result[COLUMNS]


def _group_row(
    model_or_result: Model | Result,
    method: str | None,
    level: float,
    interval: str | None,
    checks: bool,
) -> tuple[tuple, list[str]]:
    """One group's row of the result, and its warnings. A model is fitted first."""
    if isinstance(model_or_result, Model):
        method = method or "full"
        if not checks:  # N and its interval are then enough, and may cost less than a whole fit.
            check_choice("method", method, model_or_result.specification.methods)
            estimate = model_or_result.specification.estimate_size(Options(method))
            figures, notes = _size_figures(estimate, level, interval)
            return (*figures, "", ""), [
                *model_or_result.specification.notes,
                *estimate.notes,
                *notes,
            ]
        model_or_result = model_or_result.fit(method)
    elif method is not None:
        raise DataError("method= needs a function that gives a model, and not one that fits it.")
    if not isinstance(model_or_result, Result):
        raise DataError(
            f"The function must give a model or a fit, not {type(model_or_result).__name__}."
        )

    failed = ", ".join(with_status(unadvised_checks(model_or_result), "fail")) if checks else ""
    if isinstance(model_or_result, Fit):
        figures, notes = _size_figures(model_or_result.estimate, level, interval)
    else:
        figures = (
            model_or_result.n,
            model_or_result.N,
            model_or_result.se,
            *model_or_result.interval(level),
        )
        notes = []
    return (*figures, "", failed), notes


def _size_figures(
    estimate: Estimate, level: float, interval: str | None
) -> tuple[tuple, list[str]]:
    """The number seen, N, its standard error and its limits, with the interval's warnings."""
    name = estimate.size_name
    limits, notes = size_interval(estimate, level, interval or default_method(estimate, name))
    return (round(estimate.seen), estimate.N, estimate.standard_error(name), *limits), notes


def _warn_about_groups(result: pd.DataFrame, notes: list[tuple[str, list[int]]]) -> None:
    """Issue one warning of each kind, which names its groups."""
    names = group_names(result.index)
    for note, places in notes[:_MOST_KINDS_OF_WARNING]:
        likewise = f" Likewise in {quoted([names[i] for i in places[1:]])}." if places[1:] else ""
        warn(f"In {quoted([names[places[0]]])}: {note}{likewise}")
    if omitted := sorted({i for _, places in notes[_MOST_KINDS_OF_WARNING:] for i in places}):
        warn(f"There are other warnings in {quoted([names[i] for i in omitted])}. Fit those alone.")


def _has_total(result: pd.DataFrame, readings: list[Reading]) -> bool:
    """Whether the groups have a total. Warn if they have none, or if it needs care."""
    if without_estimate := group_names(result.index[result["N"].isna()]):
        warn(f"There is no total, because there is no estimate in {quoted(without_estimate)}.")
        return False
    if not can_be_added(result.index, readings):
        return False
    if len(result) > _MOST_FOR_A_TOTAL:
        warn(
            f"The total is of {len(result):,} groups. Their small biases add up, and its interval "
            "does not allow for that. Where few are caught of each group, it may be too narrow."
        )
    return True


def total_of(groups: pd.DataFrame) -> pd.DataFrame:
    """The row for the sum of independent groups, with the interval of Zou and Donner (2008).

    The distances from the groups' estimates to their limits add in squares, as standard errors do.
    """
    N, se, lower, upper = groups[["N", "se", "lower", "upper"]].to_numpy(float).T
    total = N.sum()
    below, above = (N - lower).clip(0), (upper - N).clip(0)
    limits = total - np.linalg.norm(below), total + np.linalg.norm(above)
    row = (groups["n"].sum(), total, np.linalg.norm(se), *limits, "", "")
    names = groups.index.names
    # With several grouping columns, the first says "total" and the others are blank.
    key = (TOTAL, *[""] * (len(names) - 1)) if len(names) > 1 else TOTAL
    index = pd.Index([key]).set_names(names)
    return pd.DataFrame([row], index, groups.columns).astype({"n": "Int64"})
