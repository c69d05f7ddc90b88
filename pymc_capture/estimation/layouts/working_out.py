"""Gather every sensible reading of a table. Go on only if there is one, and it is beyond doubt."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_capture.errors import DataError, quietly, quoted
from pymc_capture.estimation.layouts.calls import Call, UnclearLayoutError
from pymc_capture.estimation.layouts.columns import coordinate_columns, id_columns_of
from pymc_capture.estimation.layouts.counts import count_readings, doubtful_count_readings
from pymc_capture.estimation.layouts.logs import NO_OCCASIONS, doubtful_log_readings, log_readings
from pymc_capture.estimation.layouts.patterns import column_readings, string_readings
from pymc_capture.estimation.layouts.roles import columns_in
from pymc_capture.estimation.layouts.totals import totals_readings
from pymc_capture.files.mark import LOST
from pymc_capture.tables.histories import Marks
from pymc_capture.tables.losses import column_of_losses
from pymc_capture.tables.occasions import occasion_numbers, pooled_numbers, unsigned
from pymc_capture.tables.screening.overlooked import species_column
from pymc_capture.tables.table import Table, as_numbers
from pymc_capture.tables.tags import id_columns

KINDS = ("lists", "histories", "counts")
OF_A_LOG = ("id", "occasion", "source", "pool", "blank_ids", "disagree")
_SLIPS = 0.15  # Beside columns of captures, up to this share of repeated ids is taken for slips.


def is_explicit(given: Mapping[str, Any]) -> bool:
    """Whether these arguments of ``pc.estimate`` leave nothing to work out."""
    if "id" in given and {"occasion", "source"} & set(given):
        return True
    return any(kind in given for kind in KINDS)


def work_out(table: Table, given: Mapping[str, Any], groups: Sequence[str] = ()) -> dict[str, Any]:
    """Complete the arguments that the user has ``given``, or raise an error with the choices.

    ``groups`` are columns for whose values the user wants separate figures.
    """
    base = Call(given)
    used = [*columns_in(given), *groups]
    calls = [
        call
        for reading in _readings(table, base, used)
        for with_losses in _with_losses(table, reading, groups)
        for call in _with_species(table, with_losses, groups)
    ]
    if not calls:
        raise DataError(_no_reading(table))
    # A column "ch" has always been enough. The last reading assumes least, and its reader warns
    # of whatever else the table seems to hold.
    if _is_ch(calls[-1]):
        calls = calls[-1:]
    if len(calls) > 1 or calls[0].doubts:
        raise UnclearLayoutError(calls)
    return dict(calls[0].options)


def _is_ch(call: Call) -> bool:
    return str(call.options.get("histories")).strip().casefold() == "ch"


def _readings(table: Table, base: Call, used: list[str]) -> list[Call]:
    """The readings that the columns' names support, or else those that only their contents do."""
    if any(name in base.options for name in OF_A_LOG):
        return log_readings(table, base, used) or doubtful_log_readings(table, base, used)
    if strings := string_readings(table, base, used):
        return list(filter(_is_ch, strings)) or strings
    patterns = column_readings(table, base, used)
    logs = log_readings(table, base, used)
    # A total beside the columns of captures is no table of counts. Nor are flags beside counts a
    # table of lists, or beside the dates of a log, unless every row has one.
    is_whole = any("drop_unseen" not in call.options for call in patterns)
    counts = count_readings(table, base, used)
    if counts and patterns:
        is_total = _is_total(table, counts[0], patterns[0])
        counts, patterns = ([], patterns) if is_total else (counts, patterns * is_whole)
    if patterns or counts:  # A few repeated ids are then a slip, of which the reader warns.
        logs = [call for call in logs if not _is_guess(call) and _repeats_often(table, call)]
    if logs:
        patterns *= is_whole
    is_tally = any("weights" in call.options for call in patterns + counts)
    totals = [] if is_tally else totals_readings(table, list(base.options.get("each", ())))
    if is_whole or logs or counts or totals:
        return logs + patterns * (is_whole or not totals) + counts + totals
    doubtful = doubtful_log_readings(table, base, used) + doubtful_count_readings(table, base, used)
    return patterns + [
        call for call in doubtful if not set(columns_in(call.options)) & _captures(patterns)
    ]


def _captures(patterns: list[Call]) -> set[str]:
    """The columns that these readings use."""
    return {name for call in patterns for name in columns_in(call.options)}


def _is_total(table: Table, counts: Call, patterns: Call) -> bool:
    """Whether the column of counts adds up the yes/no columns, in most rows."""
    names = patterns.options.get("lists") or patterns.options["histories"]
    totals = np.sum([Marks.of(table.column(name)).caught for name in names], axis=0)
    return bool((totals == as_numbers(table.column(counts.options["counts"]))).mean() > 0.9)


def _is_guess(call: Call) -> bool:
    """Whether a reading of a log has no column that is named as its occasions or lists."""
    return NO_OCCASIONS in call.doubts


def _repeats_often(table: Table, call: Call) -> bool:
    """Whether enough ids repeat for the rows to be captures."""
    tags = table.column(id_columns(call.options["id"])[-1]).dropna()
    return bool(tags.duplicated().mean() > _SLIPS)


def _with_losses(table: Table, call: Call, groups: Sequence[str]) -> list[Call]:
    """Add a column of deaths to a reading of histories. Unclear words need the user's choice."""
    has_order = "histories" in call.options or "occasion" in call.options
    if call.command != "estimate" or not has_order or "losses" in call.options or table.find(LOST):
        return [call]
    if not (found := column_of_losses(table, [*columns_in(call.options), *groups])):
        return [call]
    name, words = found
    if words is None:
        return [call.adding(losses=name)]
    meaning = f"{quoted(words, 3)} in {name!r} means a death or a removal at that capture"
    return [
        call.adding(meaning, losses=name, loss_values=words),
        call.adding("every individual was released alive"),
    ]


def _with_species(table: Table, call: Call, groups: Sequence[str]) -> list[Call]:
    """Where there are several species, offer to estimate each, or all as one population."""
    if call.command != "estimate":
        name = species_column(table, columns_in(call.options)) if "id" in call.options else None
        return [call.adding(f"each {name!r} is a population", each=[name]) if name else call]
    if not (name := species_column(table, [*columns_in(call.options), *groups])):
        return [call]
    doubt = f"{name!r} has the values {quoted(table.column(name).dropna().unique(), 4)}."
    each = call.adding(f"each {name!r} is a population of its own", doubt, each=[name])
    if occasions := _occasions_that_some_lack(table, each, name):
        each = each.adding(occasions=occasions)
    if _is_ch(call):
        return [each, call]
    together = call.adding("the species are groups of one population", covariates=[name])
    return [each, replace(together, groups=[name])]


def _occasions_that_some_lack(table: Table, call: Call, species: str) -> list[str] | None:
    """All the occasions of a log, if one of them caught none of some species. It still counts."""
    occasion = call.options.get("occasion")
    if not occasion or "occasions" in call.options or call.options["each"] != [species]:
        return None
    dated = table.where(table.column(occasion).notna().to_numpy())
    try:
        with quietly():
            if pool := call.options.get("pool"):
                when, labels = pooled_numbers(dated, occasion, None, pool)
                labels = [label[:10] if pool != "month" else f"{label}-01" for label in labels]
            else:
                when, labels = occasion_numbers(unsigned(dated, occasion, None)[0], occasion, None)
    except DataError:  # The reader will say what is wrong with them.
        return None
    has_all = pd.Series(when).groupby(dated.column(species).to_numpy()).nunique() == len(labels)
    return None if has_all.all() else labels


def _no_reading(table: Table) -> str:
    """The message for a table in which no captures can be found."""
    columns = f"The columns are {quoted(table.names, 20)}."
    if pair := coordinate_columns(table):
        return (
            f"{quoted(pair)} are coordinates, and no column holds captures. This seems to be a "
            "table of detectors or of habitat. For a density, give the captures and then the "
            f"detectors to pc.SpatialModel, or to the command spatial. {columns}"
        )
    once = "".join(f" No {name!r} repeats, as in a log." for name in id_columns_of(table)[:1])
    return (
        f"No column seems to hold captures.{once} Say what the table holds with exactly one of "
        'lists=["a", "b", "c"], histories="ch" and counts="captures", or for a log with id="tag" '
        f'and occasion="date" or source="register". {columns}'
    )
