"""The command line: a subcommand for each model, and the flags that they share."""

import argparse
from importlib.metadata import version
from typing import Any

from pymc_capture.cli.arguments import MODELS, READING


def parser() -> argparse.ArgumentParser:
    main = argparse.ArgumentParser(
        prog="pymc-capture",
        description="Estimate the size of a closed population of which only a part was seen.",
    )
    main.add_argument("--version", action="version", version=version("pymc-capture"))
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_estimate(commands)
    for name, (_, purpose, example, arguments) in MODELS.items():
        command = _command(commands, name, purpose, example)
        for flag, options in arguments.items():
            command.add_argument(flag, **options)
        _add_estimation(command)
        _add_output(command, name)
        if name in ("counts", "histories", "lists"):
            _add_log(command, name)
        reading = command.add_argument_group("reading (only where a message asks for one)")
        for flag, options in READING.items():
            reading.add_argument(flag, **options)
    _command(commands, "demo", "analyse the bundled real data", "")
    return main


def _command(commands: Any, name: str, purpose: str, example: str) -> argparse.ArgumentParser:
    return commands.add_parser(
        name,
        help=purpose,
        description=f"{purpose[0].upper()}{purpose[1:]}.",
        epilog=f"example:\n  pymc-capture {name} {example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # An abbreviation would break when a later release adds a flag.
    )


def _add_estimate(commands: Any) -> None:
    purpose = "N from all the usual models at once, with no formula"
    example = "cases.csv --lists a b c --weights freq --report report.html"
    command = _command(commands, "estimate", purpose, example)
    command.add_argument("data", help="the data file")
    add = command.add_argument_group(
        "the data (give --lists, --histories or --counts)"
    ).add_argument
    names: dict[str, Any] = {"nargs": "+", "metavar": "COLUMN"}
    add("--lists", **names, help="the 0/1 column of each list")
    add("--histories", **names, help="the 0/1 column of each occasion, or one of strings")
    add("--counts", metavar="COLUMN", help="each individual's number of captures")
    add("--occasions", type=int, help="with --counts, their number if it was fixed")
    add("--weights", **MODELS["lists"][3]["--weights"])
    add("--covariates", **names, help="what may affect capture")

    add = command.add_argument_group("estimation").add_argument
    add("--method", default="average", help="average (the default), bic, aic, stepwise or lcmcr")
    add("--level", type=float, default=0.95, help="of the interval (default 0.95)")
    add("--allowance", type=float, help="of the plausible range; 0 gives the interval")
    add("--holdout", action="store_true", help="also estimate each list's size from the others")
    add("--seed", type=int, default=0, help="of the search, bootstrap or sampler (default 0)")
    add("--replicates", type=int, help="of the bootstrap (default 1000); 0 skips it")
    add("--n-jobs", type=int, help="the bootstrap's workers (default 1)")
    add("--checkpoint", metavar="FILE", help="keep the bootstrap's replicates, to go on from")

    add = command.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the result as JSON")
    add("--report", metavar="FILE.html", help="write a page with the models, checks and plots")
    add("--save", metavar="FILE.nc", help="write the posterior of lcmcr as netCDF")
    add = command.add_argument_group("reading (only where a message asks for one)").add_argument
    for flag, options in READING.items():
        add("--inp-covariates" if flag == "--covariates" else flag, **options)


def _add_estimation(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("estimation").add_argument
    add("--method", default="full", help="full (the default), conditional or martingale")
    add("--penalized", action="store_true", help="pull N towards Chao's lower bound")
    add("--algorithm", default="newton", help="newton (the default), em or scoring")
    add("--level", type=float, default=0.95, help="of the interval (default 0.95)")
    add("--interval", choices=("profile", "lognormal", "wald"), help="the kind of interval")
    add("--sample", action="store_true", help="also sample the posterior, and compare")
    add("--draws", type=int, help="for each of the four chains")
    add("--seed", type=int, default=0, help="of the sampler (default 0)")


def _add_output(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the result as JSON")
    add("--report", metavar="FILE.html", help="write a page with the assumptions and the plots")
    add("--save", metavar="FILE.nc", help="sample, and write the posterior as netCDF")
    if name != "trapping":
        add("--by", nargs="+", metavar="COLUMN", help="also give N for each group")


def _add_log(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument_group("a log with one row for each capture").add_argument
    add("--id", help="the column that says who was caught")
    if name == "lists":
        add("--source", help="the column that names the list (default source)")
    else:
        add("--occasion", help="the column that says on which occasion")
    if name == "histories":
        add("--occasions", type=int, help="their number, if some caught nothing")
    add("--disagree", choices=("refuse", "first", "mean"), help="if a covariate varies in one id")
    add("--save-table", metavar="FILE.csv", help="write the table of individuals")
