"""The command's subcommands and flags. A model's flags are its Python arguments."""

import argparse
from importlib.metadata import version
from typing import Any

_FORMULA = {"help": "the model's formula, in quotes"}
_DATA = {"help": "the data file"}
_WEIGHTS = {"help": "a column, or an expression, with the number of individuals in each row"}
_OFFSET = {"help": 'a known term of the linear predictor, such as "log(days)"'}
_LATENT: dict[str, dict[str, Any]] = {
    "--classes": {"type": int, "help": "the number of latent classes (default 1)"},
    "--class-formula": {"help": 'covariates of the class weights, such as "~ sex"'},
    "--covariate-formula": {"help": "a multinomial logit for the covariates' distribution"},
    "--constraints": {"nargs": "+", "action": "extend", "help": 'such as "a = b" "c = 0"'},
    "--weights": _WEIGHTS,
}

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
            "--missing": {
                "help": 'where covariates have gaps, a model of them: "~ sex + captures"'
            },
            "--weights": _WEIGHTS,
            "--offset": _OFFSET,
        },
    ),
    "intensity": (
        "IntensityModel",
        "N from the times at which each individual was caught",
        'sightings.csv "~ sex" --id whale --time day --duration 90',
        {
            "events": {"help": "a file with one row for each capture"},
            "formula": _FORMULA,
            "--id": {"help": "the column that says who was caught (default id)"},
            "--time": {"help": "the column of times or dates (default time)"},
            "--duration": {"type": float, "required": True, "help": "of the study; days for dates"},
            "--start": {"help": "when the study began (default 0, or the first capture's day)"},
            "--baseline": {"choices": ("cox", "parametric"), "help": "default cox"},
            "--offset": _OFFSET,
        },
    ),
    "histories": (
        "HistoryModel",
        "N from capture histories, with or without latent classes",
        'rabbits.inp "~ occasion"',
        {
            "data": _DATA,
            "formula": _FORMULA,
            "--histories": {
                "nargs": "+",
                "help": "the 0/1 columns, or one of strings (default ch)",
            },
            "--occasion-data": {"help": "a file with one row for each occasion, such as effort"},
            **_LATENT,
        },
    ),
    "lists": (
        "ListModel",
        "N from overlapping lists, with or without latent classes",
        'cases.csv "~ a + b + c + a:b" --lists a b c --weights freq',
        {
            "data": _DATA,
            "formula": _FORMULA,
            "--lists": {"nargs": "+", "help": "the 0/1 column of each list"},
            **_LATENT,
        },
    ),
    "trapping": (
        "TrappingModel",
        "N from removal or recapture with a limited number of traps",
        "periods.csv --events captures.csv --design recapture",
        {
            "periods": {"help": "a file of period, traps, duration, and caught if no events"},
            "--events": {"help": "a file of period, time, and recapture in a recapture study"},
            "--design": {"choices": ("removal", "recapture"), "help": "default removal"},
            "--behavioral-response": {"action": "store_true", "help": "marked animals differ"},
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
