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
from pymc_capture.files.escaping import escaped
from pymc_capture.report import blocks
from pymc_capture.report.blocks import Paragraphs, Report, warning_alerts
from pymc_capture.report.fit import size_text
from pymc_capture.report.text import as_text
from pymc_capture.results.result import Result
from pymc_capture.results.values import plain
from pymc_capture.tables.table import Table

_OF_ONE_FIT = ("sample", "save", "by", "holdout", "checkpoint", "allowance")


def run_each(
    options: Namespace,
    inputs: list[str],
    table: Table,
    fit: Callable[[Table], Result],
    command: str,
    warnings: Callable[[], list[str]],
) -> str:
    """The text for stdout. ``fit`` fits one group's table."""
    for name in _OF_ONE_FIT:
        if (value := getattr(options, name, None)) is not None and value is not False:
            raise DataError(f"--{name} is for one population. Leave out either it or --each.")
    save = getattr(options, "save_table", None)
    check_outputs([path for path in (options.report, save) if path], inputs)
    interval = getattr(options, "interval", None)
    result = each_group(table, options.each, fit, None, options.level, interval, True)
    if result["N"].isna().all():
        raise EstimationError("\n".join(["No group has an estimate.", *_problems(result)[:10]]))
    if save:
        rows = result.rename_axis([f"group {n}" if n in result else n for n in result.index.names])
        write(save, lambda draft: escaped(rows.reset_index()).to_csv(draft, index=False))
    title = f"Population size N of each group, with its {options.level * 100:g}% interval"
    problems = [Paragraphs([problem]) for problem in _problems(result)]
    report = Report([Paragraphs([title]), blocks.Table(_shown(result)), *problems])
    if options.report:
        from pymc_capture.cli.pages import groups_page  # Matplotlib is slow to import.

        page = groups_page(result, replace(report, closing=[warning_alerts(warnings())]))
        write_page(options.report, page, command)
    if options.json:
        kept = _as_dict(result) | {"level": options.level, "warnings": warnings()}
        return json.dumps(plain(kept), indent=2, allow_nan=False)
    return as_text(report)


def _parts(key: Any) -> list[str]:
    return [str(part) for part in (key if isinstance(key, tuple) else [key])]


def _problems(result: pd.DataFrame) -> list[str]:
    return [
        f"No estimate for {' '.join(_parts(key))}: {problem}"
        for key, problem in result["problem"].items()
        if problem
    ]


def _shown(result: pd.DataFrame) -> pd.DataFrame:
    shown = result[["N", "se", "lower", "upper"]].map(
        lambda x: "" if math.isnan(x) else size_text(x)
    )
    shown.insert(0, "seen", ["" if n is pd.NA else f"{n:,}" for n in result["n"]])
    return shown.assign(**{"failed checks": result["failed"]}) if result["failed"].any() else shown


def _as_dict(result: pd.DataFrame) -> dict[str, Any]:
    """The total's figures stand where one population's would, and are null without one."""
    rows = result.astype(object).where(result.notna(), None).to_dict("records")
    groups = [{"group": _parts(key), **row} for key, row in zip(result.index, rows, strict=True)]
    total = groups.pop() if result["N"].notna().all() else {}
    return {name: total.get(name) for name in ("N", "se", "lower", "upper", "n")} | {
        "groups": groups
    }
