"""The command's subcommands and flags. A model's flags are its Python arguments."""

import argparse
from importlib.metadata import version
from typing import Any

_FORMULA = {"help": "the model's formula, in quotes"}
_DATA = {"help": "the data file"}
_WEIGHTS = {"help": "a column, or an expression, with the number of individuals in each row"}
_OFFSET = {"help": 'a known term of the linear predictor, such as "log(days)"'}

# For each subcommand: its model, what it is for, an example, and the model's arguments.
MODELS: dict[str, tuple[str, str, str, dict[str, dict[str, Any]]]] = {
    "counts": (
        "CountModel",
        "N from the number of times that each individual was caught",
        'birds.csv "captures ~ wing" --family binomial --occasions 17',
        {
            "data": _DATA,
            "formula": _FORMULA,
            "--family": {"help": "poisson (the default), binomial, geometric or negative_binomial"},
            "--occasions": {"type": int, "help": "the number of occasions of the binomial family"},
            "--inflation": {"choices": ("ztoi", "oizt"), "help": "allow too many single captures"},
            "--inflation-formula": {"help": 'covariates of the logit of w, such as "~ age"'},
            "--weights": _WEIGHTS,
            "--offset": _OFFSET,
        },
    ),
}


def parser() -> argparse.ArgumentParser:
    main = argparse.ArgumentParser(
        prog="pymc-capture",
        description="Estimate the size of a closed population of which only a part was seen.",
    )
    main.add_argument("--version", action="version", version=version("pymc-capture"))
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (_, purpose, example, arguments) in MODELS.items():
        command = _command(commands, name, purpose, example)
        for flag, options in arguments.items():
            command.add_argument(flag, **options)
        _add_estimation(command)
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


def _add_estimation(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("estimation").add_argument
    add("--method", default="full", help="full (the default), conditional or martingale")
    add("--penalized", action="store_true", help="pull N towards Chao's lower bound")
    add("--algorithm", default="newton", help="newton (the default), em or scoring")
    add("--level", type=float, default=0.95, help="of the interval (default 0.95)")
    add("--interval", choices=("profile", "lognormal", "wald"), help="the kind of interval")
    add = command.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the result as JSON")
