"""The subcommand ``histories``."""

from pymc_capture.models.command import (
    CLASSES_PLOT,
    DATA,
    FORMULA,
    NORMAL,
    PATTERNS,
    Command,
)

COMMANDS = [
    Command(
        name="histories",
        described=(
            "a logistic model of capture on each occasion (Otis et al., 1978; Huggins, 1989)"
        ),
        model="HistoryModel",
        purpose="N from capture histories, with or without latent classes",
        example='rabbits.inp "~ occasion"',
        flags={
            "data": DATA,
            "formula": FORMULA,
            "--histories": {
                "nargs": "+",
                "help": "the 0/1 columns, or one of strings (default ch)",
            },
            "--occasion-data": {"help": "a file with one row for each occasion, such as effort"},
            "--unsurveyed": {"action": "store_true", "help": "a blank or a dot had no survey"},
            "--losses": {"metavar": "COLUMN", "help": "who died or was removed on capture"},
            "--loss-values": {"nargs": "+", "help": "the codes in that column that mean a loss"},
            "--heterogeneity": NORMAL,
            **PATTERNS,
        },
        files=("data", "occasion_data"),
        log_reshaper="to_histories",
        plots=CLASSES_PLOT,
    )
]
