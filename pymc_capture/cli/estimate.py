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
from pymc_capture.estimation.allowance import check_allowance
from pymc_capture.estimation.description import describe_holdout
from pymc_capture.estimation.result import describe
from pymc_capture.report.blocks import Block
from pymc_capture.report.text import as_text
from pymc_capture.results.values import to_json_types
from pymc_capture.tables.table import Table

# The flags that are passed on to pc.estimate, as the arguments of the same names.
_TABLE_FLAGS = ("lists", "histories", "counts", "occasions", "weights", "covariates")
_HISTORY_FLAGS = ("losses", "unsurveyed", "drop_unseen")
_METHOD_FLAGS = ("method", "replicates", "seed", "n_jobs", "checkpoint")


def run(options: Namespace, command_line: str, issued_warnings: Callable[[], list[str]]) -> str:
    """Run ``pc.estimate``, write any files, and return the text for stdout.

    ``command_line`` is quoted on the page of --report. ``issued_warnings`` returns the warnings so
    far.
    """
    outputs = [options.report, options.save, options.checkpoint]
    check_outputs([path for path in outputs if path], [options.data])
    if options.save and options.method != "lcmcr":
        raise DataError("--save writes a posterior, which only --method lcmcr has.")
    level = options.level
    allowance = options.allowance
    check_allowance(level, allowance)
    arguments = given(options, [*_TABLE_FLAGS, *_HISTORY_FLAGS, *_METHOD_FLAGS])
    if options.each:
        fit = partial(pc.estimate, **arguments)
        return run_each(
            options,
            [options.data],
            Table.of(_read_data(options)),
            fit,
            command_line,
            issued_warnings,
        )
    if options.save_table:
        raise DataError("--save-table writes the table of --each. Give that too.")
    result = pc.estimate(_read_data(options), **arguments)
    json_result = result.to_dict(level, allowance)
    extra_sections: dict[str, list[Block]] = {}
    for note in json_result["warnings"]:
        warn(note)
    if options.holdout:
        holdout = result.holdout(level, allowance)
        json_result["holdout"] = (
            holdout.astype(object).where(holdout.notna(), None).to_dict("index")
        )
        extra_sections["A test on these lists"] = [describe_holdout(holdout)]
    if options.save:
        write(options.save, result.posterior.to_netcdf)
    if options.report:
        from pymc_capture.cli.pages import estimate_page  # Matplotlib is slow to import.

        report = describe(result, level, allowance, notes=issued_warnings())
        write_page(
            options.report,
            estimate_page(result, report, extra_sections, level, allowance),
            command_line,
        )
    if options.json:
        return json.dumps(
            to_json_types(json_result | {"warnings": issued_warnings()}), indent=2, allow_nan=False
        )
    report = describe(result, level, allowance, notes=[])  # The warnings go to stderr.
    return as_text(replace(report, sections={**report.sections, **extra_sections}))


def _read_data(options: Namespace) -> Table:
    """Read the data file as the flags say."""
    reading = reading_options(options)
    # In this command --covariates is for the models, and --inp-covariates for reading the file.
    reading.pop("covariates", None)
    if options.inp_covariates:
        reading["covariates"] = options.inp_covariates
    return Table.read(options.data, **reading)
