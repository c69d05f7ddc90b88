"""Carry out the command ``estimate``."""

import json
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pymc_capture as pc
from pymc_capture.cli.arguments import given, reading_options
from pymc_capture.cli.each import run_each
from pymc_capture.cli.files import check_outputs, write, write_page
from pymc_capture.errors import DataError, warn
from pymc_capture.estimation.allowance import ALLOWANCE, check_allowance
from pymc_capture.estimation.description import describe_holdout
from pymc_capture.estimation.result import describe
from pymc_capture.report.blocks import Block
from pymc_capture.report.text import as_text
from pymc_capture.results.values import plain
from pymc_capture.tables.table import Table

_OF_THE_TABLE = ("lists", "histories", "counts", "occasions", "weights", "covariates")
_OF_HISTORIES = ("losses", "unsurveyed", "drop_unseen")
_OF_THE_METHOD = ("method", "replicates", "seed", "n_jobs", "checkpoint")


def run(options: Namespace, command: str, warnings: Callable[[], list[str]]) -> str:
    """The text for stdout. ``warnings`` gives those that have been issued so far."""
    outputs = [options.report, options.save, options.checkpoint]
    check_outputs([path for path in outputs if path], [options.data])
    if options.save and options.method != "lcmcr":
        raise DataError("--save writes a posterior, which only --method lcmcr has.")
    settings = options.level, ALLOWANCE if options.allowance is None else options.allowance
    check_allowance(*settings)
    arguments = given(options, [*_OF_THE_TABLE, *_OF_HISTORIES, *_OF_THE_METHOD])
    if options.each:
        fit = partial(pc.estimate, **arguments)
        return run_each(options, [options.data], Table.of(_table(options)), fit, command, warnings)
    if options.save_table:
        raise DataError("--save-table writes the table of --each. Give that too.")
    result = pc.estimate(_table(options), **arguments)
    kept, more = result.to_dict(*settings), dict[str, list[Block]]()
    for note in kept["warnings"]:
        warn(note)
    if options.holdout:
        holdout = result.holdout(*settings)
        kept["holdout"] = holdout.astype(object).where(holdout.notna(), None).to_dict("index")
        more["A test on these lists"] = [describe_holdout(holdout)]
    if options.save:
        write(options.save, result.posterior.to_netcdf)
    if options.report:
        from pymc_capture.cli.pages import estimate_page  # Matplotlib is slow to import.

        report = describe(result, *settings, notes=warnings())
        write_page(options.report, estimate_page(result, report, more, *settings), command)
    if options.json:
        return json.dumps(plain(kept | {"warnings": warnings()}), indent=2, allow_nan=False)
    report = describe(result, *settings, notes=[])  # The warnings go to stderr.
    return as_text(replace(report, sections={**report.sections, **more}))


def _table(options: Namespace) -> Table:
    reading = reading_options(options)
    reading.pop("covariates", None)  # In this command they are the models', not the file's.
    if options.inp_covariates:
        reading["covariates"] = options.inp_covariates
    return Table.read(options.data, **reading)
