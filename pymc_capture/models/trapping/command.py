"""The subcommand ``trapping``."""

from pymc_capture.models.command import (
    DEPLETION_PLOT,
    Command,
)

COMMANDS = [
    Command(
        name="trapping",
        described=(
            "a model of proportional trapping, in which a full trap catches no more (Yip,"
            " Xi and Liu, 2007)"
        ),
        model="TrappingModel",
        purpose="N from removal or recapture with a limited number of traps",
        example="periods.csv --events captures.csv --design recapture",
        flags={
            "periods": {"help": "a file of period, traps, duration, and caught if no events"},
            "--events": {"help": "a file of period, time, and recapture in a recapture study"},
            "--design": {"choices": ("removal", "recapture"), "help": "default removal"},
            "--behavioral-response": {"action": "store_true", "help": "marked animals differ"},
        },
        files=("periods", "events"),
        has_individuals=False,
        plots=DEPLETION_PLOT,
    )
]
