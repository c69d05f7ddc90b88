"""The subcommand ``lists``."""

from pymc_capture.models.command import (
    CLASSES_PLOT,
    DATA,
    FORMULA,
    PATTERNS,
    Command,
)

COMMANDS = [
    Command(
        name="lists",
        described=("a log-linear model of the overlaps between the lists (Fienberg, 1972)"),
        model="ListModel",
        purpose="N from overlapping lists, with or without latent classes",
        example='cases.csv "~ a + b + c + a:b" --lists a b c --weights freq',
        flags={
            "data": DATA,
            "formula": FORMULA,
            "--lists": {"nargs": "+", "help": "the 0/1 column of each list"},
            "--heterogeneity": {
                "choices": ("normal", "darroch", "poisson", "gamma", "chao"),
                "help": "how individuals differ in ways that nobody measured",
            },
            **PATTERNS,
        },
        log_reshaper="to_lists",
        plots=CLASSES_PLOT,
    )
]
