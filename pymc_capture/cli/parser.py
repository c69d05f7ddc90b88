"""The command line: a subcommand for each model, and the flags that they share."""

import argparse
import re
from contextlib import suppress
from importlib.metadata import version
from typing import Any, NoReturn

from pymc_capture.cli.arguments import READING
from pymc_capture.models.command import BLANK_IDS, WEIGHTS, Command
from pymc_capture.models.registry import commands

_EACH_HELP = "fit each site, year or species by itself, and give one table"
_BY_HELP = "also give N for each group"
_TITLE_HELP = "the heading of the report"


class _RaisingParser(argparse.ArgumentParser):
    """A parser that raises an error instead of exiting, so that another reading can be tried."""

    def error(self, message: str) -> NoReturn:
        raise ValueError(message)


def parse(arguments: list[str]) -> argparse.Namespace:
    """Parse the command line, or exit with a message on how to use it.

    --id and --occasions take several values, so they would swallow a file name that follows them.
    If the words do not parse as they stand, they are tried with each of those flags tied to one
    value, as in --id=tag.
    """
    joined: list[str] = []
    for word in arguments:
        is_value = joined[-1:] in (["--id"], ["--occasions"]) and not word.startswith("-")
        joined.append(f"{joined.pop()}={word}" if is_value else word)
    if joined != arguments:
        for words in (arguments, joined):
            with suppress(ValueError):
                return parser(_RaisingParser).parse_args(words)
    # Any error is reported for the words as the user typed them.
    return parser().parse_args(arguments)


def parser(
    kind: type[argparse.ArgumentParser] = argparse.ArgumentParser,
) -> argparse.ArgumentParser:
    """Build the parser of the whole command, as an instance of the class ``kind``."""
    main = kind(
        prog="pymc-capture",
        description="Estimate the size of a closed population of which only a part was seen.",
    )
    main.add_argument("--version", action="version", version=version("pymc-capture"))
    subcommands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_estimate_command(subcommands)
    for command in commands().values():
        _add_model_command(subcommands, command)
    demo = _subparser(subcommands, "demo", "analyse the bundled real data", "")
    demo.add_argument("--quick", action="store_true", help="leave out the PyMC model at the end")
    for subparser in subcommands.choices.values():
        subparser.set_defaults(flags=re.findall(r"--[a-z][\w-]*", subparser.format_usage()))
    return main


def _add_model_command(subcommands: Any, command: Command) -> None:
    """Add the subcommand of one model, with the model's flags and the shared ones."""
    subparser = _subparser(subcommands, command.name, command.purpose, command.example)
    for flag, options in command.flags.items():
        subparser.add_argument(flag, **options)
    _add_estimation_flags(subparser, command)
    _add_output_flags(subparser, command)
    if command.log_reshaper:
        _add_log_flags(subparser, command.log_reshaper)
    reading = subparser.add_argument_group("reading (only where a message asks for one)")
    for flag, options in READING.items():
        reading.add_argument(flag, **options)


def _subparser(subcommands: Any, name: str, purpose: str, example: str) -> argparse.ArgumentParser:
    """Add a subcommand whose help gives its purpose and an example."""
    return subcommands.add_parser(
        name,
        help=purpose,
        description=f"{purpose[0].upper()}{purpose[1:]}.",
        epilog=f"example:\n  pymc-capture {name} {example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # An abbreviation would break when a later release adds a flag.
    )


def _add_estimate_command(subcommands: Any) -> None:
    """Add the subcommand ``estimate``."""
    purpose = "N from all the usual models at once, with no formula"
    example = 'log.xlsx --by sex --title "Bank voles, September" --report voles.html'
    subparser = _subparser(subcommands, "estimate", purpose, example)
    subparser.add_argument("data", help="the data file")
    add = subparser.add_argument_group(
        "the data (by default worked out from the columns)"
    ).add_argument
    columns: dict[str, Any] = {"nargs": "+", "metavar": "COLUMN"}
    add("--lists", **columns, help="the 0/1 column of each list")
    add("--histories", **columns, help="the 0/1 column of each occasion, or one of strings")
    add("--counts", metavar="COLUMN", help="each individual's number of captures")
    add("--occasions", nargs="+", help="their number; in a log, or all their names or dates")
    add("--weights", **WEIGHTS)
    add("--covariates", **columns, help="what may affect capture")
    for flag in ("--losses", "--loss-values", "--unsurveyed", "--drop-unseen"):
        add(flag, **commands()["histories"].flags[flag])
    _add_log_flags(subparser, None)

    add = subparser.add_argument_group("estimation").add_argument
    add("--method", default="average", help="average (the default), bic, aic, stepwise or lcmcr")
    add("--level", type=float, default=0.95, help="of the interval (default 0.95)")
    add("--each", **columns, help=_EACH_HELP)
    add("--allowance", type=float, help="of the plausible range; 0 gives the interval")
    add("--holdout", action="store_true", help="also estimate each list's size from the others")
    add("--seed", type=int, default=0, help="of the search, bootstrap or sampler (default 0)")
    add("--replicates", type=int, help="of the bootstrap (default 1000); 0 skips it")
    add("--n-jobs", type=int, help="the bootstrap's workers (default 1)")
    add("--checkpoint", metavar="FILE", help="keep the bootstrap's replicates, to go on from")

    add = subparser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the result as JSON")
    add("--report", metavar="FILE.html", help="write a page with the models, checks and plots")
    add("--title", help=_TITLE_HELP)
    add("--by", **columns, help=_BY_HELP)
    add("--save", metavar="FILE.nc", help="write the posterior of lcmcr as netCDF")
    add("--save-table", metavar="FILE.csv", help="write the table of --each")
    add = subparser.add_argument_group("reading (only where a message asks for one)").add_argument
    for flag, options in READING.items():
        # Here --covariates already names the models' covariates.
        add("--inp-covariates" if flag == "--covariates" else flag, **options)


def _add_estimation_flags(subparser: argparse.ArgumentParser, command: Command) -> None:
    """Add the flags that say how a model is fitted or sampled."""
    add = subparser.add_argument_group("estimation").add_argument
    if command.classical_methods is not None:
        add(
            "--method",
            default="full",
            choices=("full", *command.classical_methods),
            help="default full",
        )
        # These models have no such flags, but every fit is given both options.
        subparser.set_defaults(penalized=False, algorithm="newton")
    else:
        add("--method", default="full", help="full (the default), conditional or martingale")
        add("--penalized", action="store_true", help="pull N towards Chao's lower bound")
        add("--algorithm", default="newton", help="newton (the default), em or scoring")
    add("--each", nargs="+", metavar="COLUMN", help=_EACH_HELP)
    add("--level", type=float, default=0.95, help="of the interval (default 0.95)")
    add("--interval", choices=("profile", "lognormal", "wald"), help="the kind of interval")
    add("--sample", action="store_true", help="also sample the posterior, and compare")
    add("--draws", type=int, help="for each of the four chains")
    add("--seed", type=int, default=0, help="of the sampler (default 0)")


def _add_output_flags(subparser: argparse.ArgumentParser, command: Command) -> None:
    """Add the flags that say what to print and which files to write."""
    add = subparser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the result as JSON")
    add("--report", metavar="FILE.html", help="write a page with the assumptions and the plots")
    add("--title", help=_TITLE_HELP)
    add("--save", metavar="FILE.nc", help="sample, and write the posterior as netCDF")
    table = f"of the {command.parts}" if command.parts else "a log's individuals"
    add("--save-table", metavar="FILE.csv", help=f"write the table of --each, or {table}")
    if command.has_individuals:
        add("--by", nargs="+", metavar="COLUMN", help=_BY_HELP)


def _add_log_flags(subparser: argparse.ArgumentParser, reshaper: str | None) -> None:
    """Add the flags that describe a log, as far as this reshaper takes them. None takes any log."""
    add = subparser.add_argument_group("a log with one row for each capture").add_argument
    add("--id", nargs="+", metavar="COLUMN", help="who was caught; several if tags repeat by site")
    if reshaper in ("to_lists", None):
        add("--source", help="the column that names the list")
    if reshaper != "to_lists":
        add("--occasion", help="the column that says on which occasion")
        add("--pool", choices=("day", "week", "month"), help="make each of these one occasion")
    if reshaper == "to_histories":
        add("--occasions", nargs="+", help="their number, or all their names or dates in order")
    add("--blank-ids", **BLANK_IDS)
    add("--disagree", choices=("refuse", "first", "mean"), help="if a covariate varies in one id")
