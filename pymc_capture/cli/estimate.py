"""Carry out the command ``estimate``."""

import json
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import pymc_capture as pc
from pymc_capture.cli.arguments import READING
from pymc_capture.cli.each import run_each
from pymc_capture.cli.files import check_outputs, write
from pymc_capture.cli.inputs import _given
from pymc_capture.data.table import Table
from pymc_capture.errors import DataError, warn
from pymc_capture.results.values import plain
from pymc_capture.selection.distribution import ALLOWANCE, check_allowance
from pymc_capture.selection.result import summarize
from pymc_capture.selection.summary import holdout_table

_ARGUMENTS = "lists histories counts occasions weights covariates method replicates seed"


def run(options: Namespace, command: str, warnings: Callable[[], list[str]]) -> str:
    """The text for stdout. ``warnings`` gives those that have been issued so far."""
    outputs = [options.report, options.save, options.checkpoint]
    check_outputs([path for path in outputs if path], [options.data])
    if options.save and options.method != "lcmcr":
        raise DataError("--save writes a posterior, which only --method lcmcr has.")
    settings = options.level, ALLOWANCE if options.allowance is None else options.allowance
    check_allowance(*settings)
    arguments = _given(options, dict.fromkeys([*_ARGUMENTS.split(), "n_jobs", "checkpoint"]))
    if options.each:
        fit = partial(pc.estimate, **arguments)
        return run_each(options, [options.data], Table.of(_table(options)), fit, command, warnings)
    if options.save_table:
        raise DataError("--save-table writes the table of --each. Give that too.")
    result = pc.estimate(_table(options), **arguments)
    summary, kept = summarize(result, *settings), result.to_dict(*settings)
    for note in summary.notes:
        warn(note)

    texts, holdout = [summary.text(warnings=False)], None
    if options.holdout:
        holdout = result.holdout(*settings)
        kept["holdout"] = holdout.astype(object).where(holdout.notna(), None).to_dict("index")
        title = "Each list's known size, estimated from the other lists:"
        texts.append(f"{title}\n{holdout_table(holdout).to_string()}")
    if options.save:
        write(options.save, result.posterior.to_netcdf)
    if options.report:
        from pymc_capture.cli.estimate_page import page

        text = page(result, summary, warnings(), holdout, command)
        write(options.report, lambda draft: draft.write_text(text, "utf-8", errors="replace"))
    if options.json:
        return json.dumps(plain(kept | {"warnings": warnings()}), indent=2, allow_nan=False)
    return "\n\n".join(texts)


def _table(options: Namespace) -> Table:
    reading: dict[str, Any] = _given(options, READING)
    reading.pop("covariates", None)  # In this command they are the models', not the file's.
    if options.inp_covariates:
        reading["covariates"] = options.inp_covariates
    if len(groups := reading.get("groups", ())) == 1 and groups[0].isdecimal():
        reading["groups"] = int(groups[0])
    return Table.read(options.data, **reading)
