"""From the command's flags to a model: read the files, and reshape a log of captures."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

import pymc_capture as pc
from pymc_capture.cli.arguments import MODELS, READING, attribute
from pymc_capture.data.formulas import joined, parse, parse_with_response
from pymc_capture.data.table import Table
from pymc_capture.errors import DataError
from pymc_capture.models.totals.recapture import two_samples

_NO_FORMULA = ("missing", "one-step")
_FILES = ("data", "periods", "passes", "totals", "events", "occasion_data", "time_data")
_OF_EVERY_FILE = ("encoding", "separator", "decimal", "na_values", "date_order", "comment")
_RESHAPERS = {"counts": "to_counts", "histories": "to_histories", "lists": "to_lists"}
_SAMPLES = ("first", "second", "both")


def input_paths(options: Namespace) -> list[str]:
    return [path for name in _FILES if (path := getattr(options, name, None))]


def read_tables(options: Namespace) -> dict[str, Table]:
    """Each file under its argument's name. The main one comes first."""
    reading, tables = _given(options, READING), dict[str, Table]()
    if len(groups := reading.get("groups", ())) == 1 and groups[0].isdecimal():
        reading["groups"] = int(groups[0])
    for name in (name for name in _FILES if getattr(options, name, None) is not None):
        # The others describe one file, so they belong to the first.
        own = {k: v for k, v in reading.items() if not tables or k in _OF_EVERY_FILE}
        tables[name] = Table.read(getattr(options, name), **own)
    return tables


def of_group(tables: dict[str, Table], by: list[str], group: Table) -> dict[str, Table]:
    """One group's part of the main file, and of any other that has the same columns."""
    main, *others = tables
    parts = {main: group}
    for name in others:
        parts[name] = table = tables[name]
        if name == "events" or all(map(table.find, by)):
            same = [table.column(c).astype(str) == str(group.column(c).iloc[0]) for c in by]
            parts[name] = replace(table, frame=table.frame[np.all(same, axis=0)])
    return parts


def model_arguments(options: Namespace, tables: dict[str, Table]) -> dict[str, Any]:
    """The Python arguments of the subcommand's model."""
    arguments = _given(options, MODELS[options.command][3]) | tables
    if options.command in _RESHAPERS:
        if options.id is not None:
            arguments.pop("losses", None)
            arguments |= _from_log(options, arguments["data"])
        elif any(getattr(options, name, None) for name in ("occasion", "source", "pool")):
            raise DataError("A log of captures needs --id, the column that says who was caught.")
    if options.command == "lists" and "lists" not in arguments:
        raise DataError(
            "Name each list's column with --lists, or give a log with --id and --source."
        )
    return arguments


def build(options: Namespace, arguments: dict[str, Any]) -> Any:
    if options.command != "petersen":
        return getattr(pc, MODELS[options.command][0])(**arguments)
    texts, table = [arguments[name] for name in _SAMPLES], arguments.get("data")
    if table is None:
        if not all(text.isdecimal() for text in texts):
            raise DataError(
                "Give three whole numbers: the size of each sample, and the number in both. For "
                "the columns of a file, give it as --data."
            )
        return two_samples(*map(int, texts))
    if len(table) != 1:
        raise DataError(f"Each of the {len(table):,} rows is a population. Give --each COLUMN.")
    return two_samples(*(table.numbers(name).item() for name in texts))


def _given(options: Namespace, flags: dict[str, Any]) -> dict[str, Any]:
    values = {attribute(flag): getattr(options, attribute(flag), None) for flag in flags}
    return {name: value for name, value in values.items() if value is not None}


def _from_log(options: Namespace, log: Table) -> dict[str, Any]:
    """One row for each individual, with the columns of the log that the model names."""
    if options.weights:
        raise DataError("A log has one row for each capture, so it takes no --weights.")
    if getattr(options, "unsurveyed", False):
        raise DataError(
            "A log does not show which occasions were not surveyed. Write its histories with "
            '--save-table, put "." in those places, and give that file with --unsurveyed.'
        )
    is_counts = options.command == "counts"
    formulas = [parse_with_response(options.formula)[1] if is_counts else parse(options.formula)]
    for name in ("inflation_formula", "missing", "offset", "class_formula", "covariate_formula"):
        if (text := getattr(options, name, None)) is not None and (name, text) != _NO_FORMULA:
            formulas.append(parse(f"I({text})" if name == "offset" else text, name))
    named = dict.fromkeys([*joined(formulas).columns, *(options.by or ())])
    keys = _given(
        options, dict.fromkeys(["id", "disagree", "source", "occasion", "pool", "losses"])
    )
    if options.command == "histories" and (listed := options.occasions):
        is_number = len(listed) == 1 and listed[0].isdecimal()
        keys["occasions"] = int(listed[0]) if is_number else listed
    elif options.command == "lists":
        keys["sources"] = options.lists
    covariates = [name for name in named if log.find(name) and name not in ("occasion", "captures")]
    frame = getattr(pc, _RESHAPERS[options.command])(log, covariates=covariates, **keys)
    ids = frame.iloc[:, : len(options.id)]  # Messages then name individuals by their ids.
    frame.index = (
        ids.iloc[:, 0].tolist()
        if ids.shape[1] == 1
        else [*map(" ".join, ids.astype(str).to_numpy())]
    )
    if options.command != "lists":
        return {"data": Table(frame)}
    lists = [name for name in frame if name not in [*ids, *map(log.find, covariates)]]
    return {"data": Table(frame), "lists": lists}
