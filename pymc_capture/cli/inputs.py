"""From the command's flags to a model: read the files, and reshape a log of captures."""

from argparse import Namespace
from typing import Any

import pymc_capture as pc
from pymc_capture.cli.arguments import MODELS, READING, attribute
from pymc_capture.data.formulas import joined, parse, parse_with_response
from pymc_capture.data.table import Table
from pymc_capture.errors import DataError

_FILES = ("data", "events", "periods", "occasion_data", "time_data")
_NO_FORMULA = ("missing", "one-step")


def input_paths(options: Namespace) -> list[str]:
    return [path for name in _FILES if (path := getattr(options, name, None))]


def model_arguments(options: Namespace) -> dict[str, Any]:
    """The Python arguments of the subcommand's model, with each file as a table."""
    arguments = _given(options, MODELS[options.command][3])
    reading = _given(options, READING)
    if len(groups := reading.get("groups", ())) == 1 and groups[0].isdecimal():
        reading["groups"] = int(groups[0])
    for i, name in enumerate(name for name in _FILES if name in arguments):
        # These describe one file, so they belong to the first.
        own = {k: v for k, v in reading.items() if i == 0 or k in _OF_EVERY_FILE}
        arguments[name] = Table.read(arguments[name], **own)
    if options.command in _RESHAPERS:
        if options.id is not None:
            arguments |= _from_log(options, arguments["data"])
        elif getattr(options, "occasion", None) or getattr(options, "source", None):
            raise DataError("A log of captures needs --id, the column that says who was caught.")
    if options.command == "lists" and "lists" not in arguments:
        raise DataError(
            "Name each list's column with --lists, or give a log with --id and --source."
        )
    return arguments


_OF_EVERY_FILE = ("encoding", "separator", "decimal", "na_values", "date_order")
_RESHAPERS = {"counts": "to_counts", "histories": "to_histories", "lists": "to_lists"}


def _given(options: Namespace, flags: dict[str, Any]) -> dict[str, Any]:
    values = {attribute(flag): getattr(options, attribute(flag)) for flag in flags}
    return {name: value for name, value in values.items() if value is not None}


def _from_log(options: Namespace, log: Table) -> dict[str, Any]:
    """One row for each individual, with the columns of the log that the model names."""
    if options.weights:
        raise DataError("A log has one row for each capture, so it takes no --weights.")
    is_counts = options.command == "counts"
    formulas = [parse_with_response(options.formula)[1] if is_counts else parse(options.formula)]
    for name in ("inflation_formula", "missing", "offset", "class_formula", "covariate_formula"):
        if (text := getattr(options, name, None)) is not None and (name, text) != _NO_FORMULA:
            formulas.append(parse(f"I({text})" if name == "offset" else text, name))
    named = dict.fromkeys([*joined(formulas).columns, *(options.by or ())])
    keys = _given(options, {"id": None, "disagree": None})
    keys |= _given(options, {"source" if options.command == "lists" else "occasion": None})
    if options.command == "histories":
        keys |= _given(options, {"occasions": None})
    elif options.command == "lists":
        keys["sources"] = options.lists
    covariates = [name for name in named if log.find(name) and name not in ("occasion", "captures")]
    frame = getattr(pc, _RESHAPERS[options.command])(log, covariates=covariates, **keys)
    frame.index = frame.iloc[:, 0].tolist()  # Messages then name individuals by their ids.
    if options.command != "lists":
        return {"data": Table(frame)}
    lists = [name for name in frame.columns[1:] if name not in map(log.find, covariates)]
    return {"data": Table(frame), "lists": lists}
