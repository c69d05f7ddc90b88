"""Readings of tables that record no individuals. Each is a call of the model that suits it."""

import re
from dataclasses import replace

import numpy as np

from pymc_capture.errors import DataError, quoted
from pymc_capture.estimation.layouts.calls import DATA, Call
from pymc_capture.estimation.layouts.columns import id_columns_of, named, whole_numbers
from pymc_capture.models.multiplier.data import CLUSTER, WEIGHT
from pymc_capture.models.totals.order import CATCH, order_column
from pymc_capture.tables.histories import Marks
from pymc_capture.tables.periods import date_column, label_numbers
from pymc_capture.tables.screening.doubles import exclusive_catches
from pymc_capture.tables.screening.overlooked import (
    EFFORT,
    EFFORT_OF_PERIOD,
    POPULATION,
    SPECIES,
)
from pymc_capture.tables.table import Table

_RECAPTURES = named(r"(n[ _.]?)?(recaptured|recaptures|recaps?)|r")
_IN_BOTH = named(r"(in[ _.]?)?both|matche[sd]|overlap|m2?|recaptured|recaptures")
_CAUGHT = named(r"captures|c")
_PASS_COLUMN = re.compile(r"(?i)\s*(pass|p|run|catch|c|ef|sweep|haul|removal)[ _.#-]*(\d+)\s*")
_PASS = named(r"occasion|night|day")
_COUNTED = re.compile(r"(?i).*(object|received|matche?d?|census|counted|marked|service|client).*")
_MOST_PASSES = 20
_MANY_SITES = 10
_NO_INDIVIDUALS = "This is a table of {}, for which there is one model and no average."


def totals_readings(table: Table, each: list[str]) -> list[Call]:
    """The readings as catches by pass, recapture totals, two samples or a study of trapping.

    ``each`` holds the columns by which the user splits the table.
    """
    numbers = {
        name: x for name in table.unused(each) if (x := whole_numbers(table, name)) is not None
    }
    groups = [
        name
        for name in table.unused(each)
        if (POPULATION.fullmatch(name) or SPECIES.fullmatch(name))
        and table.column(name).nunique() > 1
    ]
    groups = [*each, *groups]
    if call := _trapping(table):
        return [call]
    for reading in (_by_occasion, _two_samples, _passes_in_columns):
        if call := reading(table, numbers, groups):
            if together := _as_one_model(table, call):
                return [*together, call.adding("each site caught enough to be fitted alone")]
            return [call]
    return _survey(table)


def _as_one_model(table: Table, call: Call) -> list[Call]:
    """Where removals were made at many sites, the reading in which they share one model."""
    groups = list(call.options.get("each", ()))
    key = [name for name in groups if not SPECIES.fullmatch(name)]
    if call.command != "removal" or "caught" not in call.options or not key:
        return []
    if len(table.frame[key].drop_duplicates()) < _MANY_SITES:
        return []
    options = {"passes" if name == "caught" else name: x for name, x in call.options.items()}
    options |= {"site": key, "each": [name for name in groups if name not in key]}
    return [
        replace(
            call,
            options={name: value for name, value in options.items() if value},
            meaning=[*call.meaning, "the sites share one chance of capture, as small ones must"],
            command="sites",
        )
    ]


def _survey(table: Table) -> list[Call]:
    """A row for each respondent of a weighted survey, who was among those counted or was not."""
    weights = next(filter(WEIGHT.fullmatch, table.unused([])), None)
    answers = {name: Marks.of(table.column(name)) for name in table.unused([])} if weights else {}
    marked = [name for name, marks in answers.items() if (marks.caught | marks.missed).all()]
    if not weights or len(marked) != 1 or not _COUNTED.fullmatch(marked[0]):
        return []
    options = {"marked": marked[0], "weights": weights}
    if cluster := next(filter(CLUSTER.fullmatch, table.unused([])), None):
        options["cluster"] = cluster
    meaning = f"this is a survey, and {marked[0]!r} says who is in a known COUNT, which you give"
    call = _call("multiplier", "respondents", meaning, [], **options)
    arguments = ", ".join(f"{name}={value!r}" for name, value in options.items())
    python = f"pc.multiplier(COUNT, {{data}}, {arguments})"
    return [replace(call, positional=["COUNT", DATA], python=python)]


def _call(command: str, what: str, meaning: str, each: list[str], **options: object) -> Call:
    options |= {"each": each} if each else {}
    return Call(options, [meaning], [_NO_INDIVIDUALS.format(what)], command)


def _by_occasion(table: Table, numbers: dict[str, np.ndarray], groups: list[str]) -> Call | None:
    """A row for each pass or occasion, or for each animal that a pass removed."""
    caught = next((x for x in numbers if CATCH.fullmatch(x) or _CAUGHT.fullmatch(x)), None)
    again = next(filter(_RECAPTURES.fullmatch, numbers), None)
    passes, word = order_column(table, groups)
    passes = passes or next(filter(_PASS.fullmatch, table.unused(groups)), None)
    passes = passes or date_column(table, groups)
    is_one_row_each = not (passes and table.frame[[*groups, passes]].duplicated().any())
    if caught and again and is_one_row_each and (passes or numbers[again][0] == 0):
        meaning = "each row has the totals of one occasion"
        return _call("recapture", "totals", meaning, groups, caught=caught, recaptured=again)
    options: dict[str, object] = {}
    is_bare = len(table.names) == 1 and len(table) <= _MOST_PASSES and CATCH.fullmatch(caught or "")
    if caught and is_one_row_each and (passes or is_bare) and len(table) > 1:
        options, meaning = {"caught": caught}, "each row is the catch of one pass"
    elif word == "pass" and not (caught or is_one_row_each or id_columns_of(table)):
        meaning = "each row is one animal, which was removed"
    else:
        return None
    efforts = [x for x in table.unused([]) if EFFORT.fullmatch(x) or EFFORT_OF_PERIOD.fullmatch(x)]
    if efforts and table.column(efforts[0]).nunique() > 1:
        options["effort"] = efforts[0]
    if passes:
        options["occasion"] = passes
        last = np.max(label_numbers(table.column(passes)))
        # Without a row, a pass that caught none of a group would be lost.
        has_gaps = groups and table.frame.groupby(groups)[passes].nunique().min() < last
        if (has_gaps or not caught) and "effort" not in options and 1 < last <= _MOST_PASSES:
            options["occasions"] = int(last)
            meaning += f", and {last:.0f} passes were made everywhere"
    return _call("removal", "catches by pass", meaning, groups, **options)


def _labels_of_rows(table: Table, groups: list[str]) -> list[str]:
    """The columns that tell the rows apart, in a table with a row for each population."""
    if len(table) == 1 or (groups and not table.frame[groups].duplicated().any()):
        return groups
    return [x for x in table.unused([]) if table.is_text(x) and table.column(x).is_unique][
        :1
    ] or groups


def _two_samples(table: Table, numbers: dict[str, np.ndarray], groups: list[str]) -> Call | None:
    """A row for each population, with the sizes of two samples and of their overlap."""
    both = next(filter(_IN_BOTH.fullmatch, numbers), None)
    samples = [name for name in numbers if name != both and name not in groups]
    if not both or len(samples) != 2 or max(numbers[name].max() for name in samples) < 2:
        return None
    if exclusive_catches(samples, [both]):
        raise DataError(
            f"This is a table of two samples, but by name {quoted(samples)} leave out those in "
            f"{both!r}. Add {both!r} to each, and give the three to pc.petersen, or to the command "
            "petersen."
        )
    meaning = f"{quoted(samples)} are two samples, and {both!r} is the number in both"
    call = _call("petersen", "two samples", meaning, _labels_of_rows(table, groups), data=DATA)
    python = f"pc.petersen(*{{data}}[{[*samples, both]!r}].iloc[0])"
    return replace(call, positional=[*samples, both], python=python)


def _passes_in_columns(
    table: Table, numbers: dict[str, np.ndarray], groups: list[str]
) -> Call | None:
    """A row for each site, with a column for each pass."""
    matches = sorted(filter(None, map(_PASS_COLUMN.fullmatch, numbers)), key=lambda x: int(x[2]))
    passes = [match[0] for match in matches]
    if len(passes) < 2 or len({match[1] for match in matches}) > 1:
        return None
    # Columns of 0s and 1s with a rare 2 are histories with a slip, unless the rows are sites.
    is_plain = np.mean(np.concatenate([numbers[name] for name in passes]) > 1) > 0.2
    labels = _labels_of_rows(table, groups)
    is_by_site = bool(groups) and labels == groups and not table.frame[groups].duplicated().any()
    if not (is_plain or is_by_site):
        return None
    meaning = f"{quoted(passes, 3)} are the catches of passes that remove the animals"
    return _call("removal", "catches by pass", meaning, labels, caught=passes)


def _trapping(table: Table) -> Call | None:
    """The periods of a study with a limited number of traps, or its captures."""
    what = "trapping by period"
    if table.find("traps") and table.find("caught") and not table.find("recaptured"):
        return _call("trapping", what, "a trap that has caught an animal catches no more", [])
    if table.find("period") and table.find("traps"):
        meaning = "the captures are in a file EVENTS.csv, with their period and time"
        return _call("trapping", what, meaning, [], events="EVENTS.csv")
    if table.find("period") and table.find("time") and not id_columns_of(table):
        meaning = "the numbers of traps are in a file PERIODS.csv, by period"
        call = _call("trapping", what, meaning, [], events=DATA)
        call = call.adding(design="recapture") if table.find("recapture") else call
        return replace(call, positional=["PERIODS.csv"])
    return None
