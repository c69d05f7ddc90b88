"""Settle the layout for the command ``estimate``, and spell the commands that it prints."""

import itertools
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pymc_capture.cli.arguments import READING, given, number_or_names, reading_options
from pymc_capture.errors import DataError
from pymc_capture.estimation.description import describe_columns, describe_reading
from pymc_capture.estimation.layouts.calls import Call, UnclearLayoutError
from pymc_capture.estimation.layouts.roles import column_roles
from pymc_capture.estimation.study import Study
from pymc_capture.report.blocks import Block
from pymc_capture.tables.table import Table

FOR_ONE_POPULATION = ("sample", "save", "by", "holdout", "checkpoint")
"""The flags that do not go with --each."""
# The flags that describe the table. Each is the argument of pc.estimate with the same name.
_LAYOUT = (
    *("id", "occasion", "source", "pool", "lists", "histories", "counts", "occasions", "weights"),
    *("losses", "loss_values", "unsurveyed", "drop_unseen", "blank_ids", "disagree", "covariates"),
)
# The other flags that a printed command keeps, and the values at which they are left out.
_OF_ANY_COMMAND = ("level", "json", "report", "title", "save_table")
_OF_ESTIMATE = (
    "by",
    "method",
    "allowance",
    "holdout",
    "seed",
    "replicates",
    "n_jobs",
    "checkpoint",
    "save",
)
_DEFAULTS = {"level": 0.95, "method": "average", "seed": 0}


class HowRead(NamedTuple):
    """How the table was read, for each of the command's outputs."""

    for_text: Sequence[Block]
    for_page: Sequence[Block]
    for_json: dict[str, Any]


def read_study(options: Namespace) -> tuple[Study, HowRead]:
    """Read the file, and work out whatever the flags leave open."""
    reading = reading_options(options)
    # In this command --covariates is for the models, and --inp-covariates for reading the file.
    reading.pop("covariates", None)
    if options.inp_covariates:
        reading["covariates"] = options.inp_covariates
    table = Table.of(Table.read(options.data, **reading))
    layout = given(options, [*_LAYOUT, "each"])
    if "occasions" in layout:
        layout["occasions"] = number_or_names(layout["occasions"])
    try:
        study = Study.of(table, layout, options.by or ())
    except UnclearLayoutError as error:
        commands = [_spelled(call, options, with_report=True) for call in error.calls]
        message = error.worded(commands)
        dropped = [f"--{name}" for name in FOR_ONE_POPULATION if getattr(options, name, None)]
        if dropped and any("each" in call.options for call in error.calls):
            message += f"\n\nA command with --each cannot keep {' and '.join(dropped)}."
        raise DataError(message) from None

    def spell(call: Call) -> str:
        """A suggestion writes a report, and the command that was just run stays as it is."""
        return _spelled(call, options, with_report=call.options != study.layout)

    by = given(options, ["by"])
    for_json: dict[str, Any] = {"columns": column_roles(table, {**study.layout, **by})}
    for_text: list[Block] = []
    if study.is_worked_out:
        for_json["command"] = spell(Call(study.layout))
        for_text = describe_reading(study, spell, **by)
    return study, HowRead(for_text, [describe_columns(study, **by)], for_json)


def _spelled(call: Call, options: Namespace, with_report: bool) -> str:
    """A call as a whole command, with the other flags that the user gave."""
    names = ["inp_covariates" if flag == "--covariates" else flag for flag in READING]
    names += [*(_OF_ESTIMATE if call.command == "estimate" else ()), *_OF_ANY_COMMAND]
    flags = {"by": call.groups} if call.groups else {}
    for name, value in given(options, names).items():
        if value is not False and value != _DEFAULTS.get(name):
            flags[name] = value
    if "each" in call.options:
        flags = {name: x for name, x in flags.items() if name not in FOR_ONE_POPULATION}
    if with_report:
        flags.setdefault("report", _free_name(options.data))
    return call.for_command(options.data, flags)


def _free_name(data: str) -> str:
    """A name for a report, after that of the data, which no file has yet."""
    stem = Path(data).name.split(".")[0] or "report"
    names = (f"{stem}{f'-{number}' * (number > 1)}.html" for number in itertools.count(1))
    return next(name for name in names if not Path(name).exists())
