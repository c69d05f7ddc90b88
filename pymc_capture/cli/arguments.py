"""Each model's flags, which are its Python arguments, and the flags of reading a file."""

import re
from typing import Any

from custom_ops.kernels.families import FAMILIES
from custom_ops.kernels.inflation import INFLATIONS

_FORMULA = {"help": "the model's formula, in quotes"}
_DATA = {"help": "the data file"}
_WEIGHTS = {"help": "a column, or an expression, with the number of individuals in each row"}
_OFFSET = {"help": 'a known term of the linear predictor, such as "log(days)"'}
_NORMAL = {"choices": ("normal",), "help": "give each individual an effect of its own"}
_CLASSES: dict[str, dict[str, Any]] = {
    "--classes": {"type": int, "help": "the number of latent classes (default 1)"},
    "--class-formula": {"help": 'covariates of the class weights, such as "~ sex"'},
}
_LATENT: dict[str, dict[str, Any]] = {
    **_CLASSES,
    "--covariate-formula": {"help": "a multinomial logit for the covariates' distribution"},
    "--missing": {"choices": ("one-step",), "help": "keep the rows that lack some covariates"},
    "--constraints": {"nargs": "+", "action": "extend", "help": 'such as "a = b" "c = 0"'},
    "--weights": _WEIGHTS,
    "--drop-unseen": {"action": "store_true", "help": "leave out the rows with no capture"},
}

_COLUMNS = {"nargs": "+", "metavar": "COLUMN"}
_CAUGHT = {**_COLUMNS, "help": "the catches (default caught); several, for a row for each site"}

# For each subcommand: its model, what it is for, an example, and the model's arguments.
MODELS: dict[str, tuple[str, str, str, dict[str, dict[str, Any]]]] = {
    "counts": (
        "CountModel",
        "N from the number of times that each individual was caught",
        'birds.csv "captures ~ wing" --family binomial --occasions 17',
        {
            "data": _DATA,
            "formula": _FORMULA,
            "--family": {"choices": FAMILIES, "help": "default poisson"},
            "--occasions": {"type": int, "help": "their number, for a family that has them"},
            "--inflation": {"choices": INFLATIONS, "help": "allow too many single captures"},
            "--inflation-formula": {"help": 'covariates of the logit of w, such as "~ age"'},
            "--missing": {
                "help": 'for gaps in covariates: one-step, or their model, as "~ sex + captures"'
            },
            "--weights": _WEIGHTS,
            "--offset": _OFFSET,
            "--heterogeneity": _NORMAL,
            **_CLASSES,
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
            "--time-data": {"help": "a file of steps, such as effort; its column time starts each"},
            "--baseline": {"choices": ("cox", "parametric"), "help": "default cox"},
            "--heterogeneity": _NORMAL,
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
            "--unsurveyed": {"action": "store_true", "help": "a blank or a dot had no survey"},
            "--losses": {"metavar": "COLUMN", "help": "1 for a death or a removal on capture"},
            "--heterogeneity": _NORMAL,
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
            "--heterogeneity": {
                "choices": ("normal", "darroch", "poisson", "gamma", "chao"),
                "help": "how individuals differ in ways that nobody measured",
            },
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
    "removal": (
        "RemovalModel",
        "N from the catch of each pass, as in electrofishing",
        "passes.csv --caught fish --effort minutes --each site",
        {
            "passes": {"help": "a file with a row for each pass, or with a column for each"},
            "--caught": _CAUGHT,
            "--effort": {**_COLUMNS, "help": "the effort of each pass, if it was not equal"},
        },
    ),
    "recapture": (
        "RecaptureModel",
        "N from the numbers caught and recaptured on each occasion",
        "totals.csv --method schnabel",
        {
            "totals": {"help": "a file with a row for each occasion, or with columns for each"},
            "--caught": _CAUGHT,
            "--recaptured": {**_COLUMNS, "help": "how many were marked (default recaptured)"},
        },
    ),
    "petersen": (
        "petersen",
        "N from two samples",
        "300 80 20 --method chapman",
        {
            "first": {"help": "the number marked in the first sample"},
            "second": {"help": "the size of the second sample"},
            "both": {"help": "how many of the second were marked"},
            "--data": {"help": "a file with a row for each site; the three then name its columns"},
        },
    ),
}
# The subcommands that take only totals, and their other methods.
TOTALS = {
    "removal": ("carle-strub", "leslie", "delury"),
    "recapture": ("chapman", "schnabel", "schumacher"),
    "petersen": ("chapman",),
}


_WORDS = {"nargs": "+", "metavar": "NAME"}
READING: dict[str, dict[str, Any]] = {
    "--encoding": {"help": "such as cp1251, for text that is neither UTF-8 nor UTF-16"},
    "--separator": {"help": "the character between cells"},
    "--decimal": {"choices": (".", ","), "metavar": "MARK", "help": "a point or a comma"},
    "--date-order": {"choices": ("dmy", "mdy", "ymd")},
    "--na-values": {**_WORDS, "help": "what means missing"},
    "--sheet": {
        "type": lambda text: int(text) if text.isdecimal() else text,
        "help": "name or number",
    },
    "--header": {"type": int, "help": "the line of the column names"},
    "--comment": {"choices": ("always", "never"), "help": "whether # starts a comment line"},
    "--names": {**_WORDS, "help": "the columns of a file without a header"},
    "--text": {**_WORDS, "help": "columns to keep as text"},
    "--groups": {**_WORDS, "help": "of a .inp file: their number, or their names"},
    "--covariates": {**_WORDS, "help": "of a .inp file: their names"},
}


def attribute(flag: str) -> str:
    return flag.lstrip("-").replace("-", "_")


def with_flags(message: str) -> str:
    """Add the flags that stand for any Python arguments that a message suggests."""
    flags = [*READING, "--disagree", "--penalized", "--method", "--algorithm", "--pool"]
    flags += [flag for *_, own in MODELS.values() for flag in own if flag.startswith("--")]
    named = [flag for flag in dict.fromkeys(flags) if re.search(rf"\b{attribute(flag)}=", message)]
    named += ["--sample"] if "model.sample()" in message else []
    return f"{message} (In this command, see {', '.join(named)}.)" if named else message
