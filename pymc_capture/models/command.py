"""How a kind of study describes its subcommands, and the flags that several of them share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

Flag = dict[str, Any]
"""The keywords of argparse's ``add_argument``."""


@dataclass(frozen=True, kw_only=True)
class Command:
    """The description of a model's subcommand, from which the command line is built.

    Each flag is passed to the model as the argument of the same name.
    """

    name: str
    model: str  # the public name of the model's class
    purpose: str  # one line for --help
    example: str  # an example call: the words after the subcommand
    flags: Mapping[str, Flag]
    # The model in words, with its sources, for the paragraph of methods on a page.
    described: str = "a capture–recapture model"
    files: Sequence[str] = ("data",)  # the arguments that name files, the main one first
    # A model of totals has no penalty and no algorithm to choose. It offers these methods instead.
    classical_methods: Sequence[str] | None = None
    has_individuals: bool = True  # whether --by can give the size of each group
    parts: str | None = None  # the fit's method that gives a table of N's parts, such as sites
    log_reshaper: str | None = None  # the public function that makes its table from a capture log
    plots: Mapping[str, str] = field(default_factory=dict)  # plot functions' names, with captions
    maps: Sequence[str] = ()  # those of the plots that need a taller picture
    # Builds the model, where the flags are not simply the arguments of its class.
    build: Callable[..., Any] | None = None


FORMULA: Flag = {"help": "the model's formula, in quotes"}
DATA: Flag = {"help": "the data file"}
WEIGHTS: Flag = {"help": "a column, or an expression, with the number of individuals in each row"}
OFFSET: Flag = {"help": 'a known term of the linear predictor, such as "log(days)"'}
BLANK_IDS: Flag = {"choices": ("refuse", "skip"), "help": "rows with no id, such as empty traps"}
NORMAL: Flag = {"choices": ("normal",), "help": "give each individual an effect of its own"}
CLASSES: dict[str, Flag] = {
    "--classes": {"type": int, "help": "the number of latent classes (default 1)"},
    "--class-formula": {"help": 'covariates of the class weights, such as "~ sex"'},
}
# The flags of the models of capture patterns: histories and lists.
PATTERNS: dict[str, Flag] = {
    **CLASSES,
    "--covariate-formula": {"help": "a multinomial logit for the covariates' distribution"},
    "--missing": {"choices": ("one-step",), "help": "keep the rows that lack some covariates"},
    "--constraints": {"nargs": "+", "action": "extend", "help": 'such as "a = b" "c = 0"'},
    "--weights": WEIGHTS,
    "--drop-unseen": {"action": "store_true", "help": "leave out the rows with no capture"},
}
CLASSES_PLOT = {"plot_classes": "The fitted chance of capture."}
DEPLETION_PLOT = {
    "plot_depletion": "Catches of new animals fall as fewer are left, and would end at N."
}
