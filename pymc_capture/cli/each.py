"""Carry out a command with --each: a table with one fit for each group."""

import json
import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from pymc_capture.cli.files import check_outputs, write, write_page
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.estimation.each import each_group
from pymc_capture.estimation.groups import TOTAL
from pymc_capture.files.escaping import escaped
from pymc_capture.report import blocks
from pymc_capture.report.blocks import Paragraphs, Report, warning_alerts
from pymc_capture.report.fit import size_text
from pymc_capture.report.text import as_text
from pymc_capture.results.result import Result
from pymc_capture.results.values import to_json_types
from pymc_capture.tables.table import Table

# The flags that make sense for one population only.
_SINGLE_FIT_FLAGS = ("sample", "save", "by", "holdout", "checkpoint", "allowance")


def run_each(
    options: Namespace,
    inputs: list[str],
    table: Table,
    fit: Callable[[Table], Result],
    command_line: str,
    issued_warnings: Callable[[], list[str]],
) -> str:
    """Fit each group of the table, write any files, and return the text for stdout.

    ``fit`` fits one group's table. ``inputs`` are the paths that must not be overwritten, and
    ``issued_warnings`` returns the warnings so far.
    """
    for name in _SINGLE_FIT_FLAGS:
        value = getattr(options, name, None)
        if value is not None and value is not False:  # 0 counts as given.
            raise DataError(f"--{name} is for one population. Leave out either it or --each.")
    table_path = getattr(options, "save_table", None)
    check_outputs([path for path in (options.report, table_path) if path], inputs)
    interval = getattr(options, "interval", None)
    result = each_group(
        table, options.each, fit, method=None, level=options.level, interval=interval, checks=True
    )
    if result["N"].isna().all():
        raise EstimationError("\n".join(["No group has an estimate.", *_problems(result)[:10]]))
    if table_path:
        # A grouping column may have the name of one of the result's, such as "n".
        rows = result.rename_axis([f"group {n}" if n in result else n for n in result.index.names])
        write(table_path, lambda draft: escaped(rows.reset_index()).to_csv(draft, index=False))
    title = f"Population size N of each group, with its {options.level * 100:g}% interval"
    problems = [Paragraphs([problem]) for problem in _problems(result)]
    report = Report([Paragraphs([title]), blocks.Table(_printed_table(result)), *problems])
    if options.report:
        from pymc_capture.cli.pages import groups_page  # Matplotlib is slow to import.

        page = groups_page(result, replace(report, closing=[warning_alerts(issued_warnings())]))
        write_page(options.report, page, command_line)
    if options.json:
        json_result = _as_dict(result) | {"level": options.level, "warnings": issued_warnings()}
        return json.dumps(to_json_types(json_result), indent=2, allow_nan=False)
    return as_text(report)


def _label_parts(key: Any) -> list[str]:
    """A group's label as a list, with one string for each grouping column."""
    return [str(part) for part in (key if isinstance(key, tuple) else [key])]


def _problems(result: pd.DataFrame) -> list[str]:
    """A line for each group that has no estimate, with the reason."""
    return [
        f"No estimate for {' '.join(_label_parts(key))}: {problem}"
        for key, problem in result["problem"].items()
        if problem
    ]


def _printed_table(result: pd.DataFrame) -> pd.DataFrame:
    """The table as it is printed: text cells, and a column of failed checks if any failed."""
    shown = result[["N", "se", "lower", "upper"]].map(
        lambda x: "" if math.isnan(x) else size_text(x)
    )
    shown.insert(0, "seen", ["" if n is pd.NA else f"{n:,}" for n in result["n"]])
    return shown.assign(**{"failed checks": result["failed"]}) if result["failed"].any() else shown


def _as_dict(result: pd.DataFrame) -> dict[str, Any]:
    """The content of --json: the total's figures, and a list of the groups.

    The total's figures have the keys that one population's would, and are null if there is no
    total.
    """
    rows = result.astype(object).where(result.notna(), None).to_dict("records")
    groups = [
        {"group": _label_parts(key), **row} for key, row in zip(result.index, rows, strict=True)
    ]
    total = groups.pop() if groups[-1]["group"][0] == TOTAL else {}
    figures = {name: total.get(name) for name in ("N", "se", "lower", "upper", "n")}
    return figures | {"groups": groups}
