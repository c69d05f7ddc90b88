"""Carry out a parsed command."""

import json
import logging
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import Any

import pymc_capture as pc
from pymc_capture.cli.arguments import MODELS
from pymc_capture.cli.demo import demo
from pymc_capture.cli.files import check_outputs, write
from pymc_capture.cli.inputs import input_paths, model_arguments
from pymc_capture.data.escaping import escaped
from pymc_capture.errors import DataError, warn
from pymc_capture.results.values import plain


def run(options: Namespace, command: str, warnings: Callable[[], list[str]]) -> str:
    """The text for stdout. ``warnings`` gives those that have been issued so far."""
    if options.command == "demo":
        return demo()
    outputs = [options.report, options.save, getattr(options, "save_table", None)]
    check_outputs([path for path in outputs if path], input_paths(options))
    arguments = model_arguments(options)
    if path := getattr(options, "save_table", None):
        write(path, lambda draft: escaped(arguments["data"].frame).to_csv(draft, index=False))
    model = getattr(pc, MODELS[options.command][0])(**arguments)
    fit = model.fit(options.method, penalized=options.penalized, algorithm=options.algorithm)
    result = fit.to_dict(options.level, options.interval)
    if result["lower"] is None:
        fit.interval(options.level, options.interval)  # It raises, with the reason.
    for note in result["warnings"]:
        warn(note)
    texts, tables, idata = [fit.report(options.level, options.interval, warnings=False)], [], None
    if by := getattr(options, "by", None):
        groups = fit.abundance(by, options.level)
        result["groups"] = [
            {"group": [str(part) for part in (key if len(by) > 1 else [key])], **row}
            for key, row in groups.to_dict("index").items()
        ]
        texts.append(groups.to_string(float_format="{:,.1f}".format))
        tables.append(("Subpopulations", groups, "The intervals are log-normal."))
    if options.sample or options.save:
        idata = _sample(model, options)
        check = pc.cross_check(fit, idata, options.level)
        result["posterior"] = {"agree": check.agree, "verdict": check.verdict}
        result["posterior"]["divergences"] = check.divergences
        result["posterior"]["table"] = check.table.to_dict("index")
        texts.append(str(check))
        tables.append(("Beside the posterior", check.table, check.verdict))
        if options.save:
            write(options.save, idata.to_netcdf)
    if options.report:
        from pymc_capture.cli.page import page

        parts: dict[str, Any] = {"tables": tables, "idata": idata, "command": command}
        text = page(fit, options.level, options.interval, notes=warnings(), **parts)
        write(options.report, lambda draft: draft.write_text(text, "utf-8", errors="replace"))
    if options.json:
        return json.dumps(plain(result | {"warnings": warnings()}), indent=2, allow_nan=False)
    return "\n\n".join(texts)


def _sample(model: Any, options: Namespace) -> Any:
    if options.method == "martingale":
        raise DataError("The martingale estimator has no likelihood, so it has no posterior.")
    if options.seed < 0 or (options.draws is not None and options.draws < 10):
        raise DataError("--seed must be 0 or more, and --draws 10 or more.")
    on_terminal = sys.stderr.isatty()
    if not on_terminal:
        logging.disable(logging.INFO)
    draws = {} if options.draws is None else {"draws": options.draws}
    try:
        with redirect_stdout(sys.stderr):  # PyMC draws its progress bar on stdout.
            return model.sample(
                random_seed=options.seed,
                progressbar=on_terminal,
                pointwise=None if options.save else False,
                **draws,
            )
    finally:
        logging.disable(logging.NOTSET)
