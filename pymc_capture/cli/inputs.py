"""From the command's flags to a model: read the files, and reshape a log of captures."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

import pymc_capture as pc
from pymc_capture.cli.arguments import given, reading_options
from pymc_capture.errors import DataError
from pymc_capture.formulas.parsing import joined, parse, parse_with_response
from pymc_capture.models.base import Model
from pymc_capture.models.registry import commands
from pymc_capture.tables.table import Table

_NO_FORMULA = ("missing", "one-step")
_OF_EVERY_FILE = ("encoding", "separator", "decimal", "na_values", "date_order", "comment")


def input_paths(options: Namespace) -> list[str]:
    return list(given(options, commands()[options.command].files).values())


def read_tables(options: Namespace) -> dict[str, Table]:
    """Each file under its argument's name. The main one comes first."""
    reading, tables = reading_options(options), dict[str, Table]()
    for name, path in given(options, commands()[options.command].files).items():
        tables[name] = Table.read(path, **reading)
        # The other flags describe one file, so they belong to the first.
        reading = {flag: value for flag, value in reading.items() if flag in _OF_EVERY_FILE}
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
    command = commands()[options.command]
    arguments = given(options, command.flags) | tables
    if reshaper := command.log_reshaper:
        if options.id is not None:
            arguments.pop("losses", None)
            arguments |= _from_log(options, reshaper, arguments["data"])
        elif any(getattr(options, name, None) for name in ("occasion", "source", "pool")):
            raise DataError("A log of captures needs --id, the column that says who was caught.")
    if reshaper == "to_lists" and "lists" not in arguments:
        raise DataError(
            "Name each list's column with --lists, or give a log with --id and --source."
        )
    return arguments


def build(options: Namespace, arguments: dict[str, Any]) -> Model:
    command = commands()[options.command]
    return (command.build or getattr(pc, command.model))(**arguments)


def _from_log(options: Namespace, reshaper: str, log: Table) -> dict[str, Any]:
    """One row for each individual, with the columns of the log that the model names."""
    if options.weights:
        raise DataError("A log has one row for each capture, so it takes no --weights.")
    if getattr(options, "unsurveyed", False):
        raise DataError(
            "A log does not show which occasions were not surveyed. Write its histories with "
            '--save-table, put "." in those places, and give that file with --unsurveyed.'
        )
    is_counts = reshaper == "to_counts"
    formulas = [parse_with_response(options.formula)[1] if is_counts else parse(options.formula)]
    for name in ("inflation_formula", "missing", "offset", "class_formula", "covariate_formula"):
        if (text := getattr(options, name, None)) is not None and (name, text) != _NO_FORMULA:
            formulas.append(parse(f"I({text})" if name == "offset" else text, name))
    named = dict.fromkeys([*joined(formulas).columns, *(options.by or ())])
    keys = given(options, ["id", "disagree", "source", "occasion", "pool", "losses"])
    if reshaper == "to_histories" and (listed := options.occasions):
        is_number = len(listed) == 1 and listed[0].isdecimal()
        keys["occasions"] = int(listed[0]) if is_number else listed
    elif reshaper == "to_lists":
        keys["sources"] = options.lists
    covariates = [name for name in named if log.find(name) and name not in ("occasion", "captures")]
    frame = getattr(pc, reshaper)(log, covariates=covariates, **keys)
    ids = frame.iloc[:, : len(options.id)]  # Messages then name individuals by their ids.
    frame.index = (
        ids.iloc[:, 0].tolist()
        if ids.shape[1] == 1
        else [*map(" ".join, ids.astype(str).to_numpy())]
    )
    if reshaper != "to_lists":
        return {"data": Table(frame)}
    lists = [name for name in frame if name not in [*ids, *map(log.find, covariates)]]
    return {"data": Table(frame), "lists": lists}
