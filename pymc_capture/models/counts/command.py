"""The subcommand ``counts``."""

from custom_ops.kernels.families import FAMILIES
from custom_ops.kernels.wrappers.inflation import INFLATIONS
from pymc_capture.models.command import (
    CLASSES,
    DATA,
    FORMULA,
    NORMAL,
    OFFSET,
    WEIGHTS,
    Command,
)

COMMANDS = [
    Command(
        name="counts",
        described=(
            "a zero-truncated regression of the number of times that each individual was "
            "seen (van der Heijden et al., 2003)"
        ),
        model="CountModel",
        purpose="N from the number of times that each individual was caught",
        example='birds.csv "captures ~ wing" --family binomial --occasions 17',
        flags={
            "data": DATA,
            "formula": FORMULA,
            "--family": {"choices": FAMILIES, "help": "default poisson"},
            "--occasions": {"type": int, "help": "their number, for a family that has them"},
            "--inflation": {"choices": INFLATIONS, "help": "allow too many single captures"},
            "--inflation-formula": {"help": 'covariates of the logit of w, such as "~ age"'},
            "--missing": {
                "help": 'for gaps in covariates: one-step, or their model, as "~ sex + captures"'
            },
            "--completeness": {
                "choices": ("logistic", "kernel"),
                "help": "how to fit that model; default logistic",
            },
            "--bandwidth": {"type": float, "help": "of the kernel, in standard deviations"},
            "--weights": WEIGHTS,
            "--offset": OFFSET,
            "--heterogeneity": NORMAL,
            **CLASSES,
        },
        log_reshaper="to_counts",
    )
]
