"""The subcommand ``intensity``."""

from pymc_capture.models.command import (
    BLANK_IDS,
    FORMULA,
    NORMAL,
    OFFSET,
    Command,
)

COMMANDS = [
    Command(
        name="intensity",
        described=("a Poisson process model of the times of capture (Liu, Liu, Li and Qin, 2018)"),
        model="IntensityModel",
        purpose="N from the times at which each individual was caught",
        example='sightings.csv "~ sex" --id whale --time day --duration 90',
        flags={
            "events": {"help": "a file with one row for each capture"},
            "formula": FORMULA,
            "--id": {"nargs": "+", "help": "who was caught (default id); several if tags repeat"},
            "--blank-ids": BLANK_IDS,
            "--time": {"help": "the column of times or dates (default time)"},
            "--duration": {"type": float, "required": True, "help": "of the study; days for dates"},
            "--start": {"help": "when the study began (default 0, or the first capture's day)"},
            "--time-data": {"help": "a file of steps, such as effort; its column time starts each"},
            "--baseline": {"choices": ("cox", "parametric"), "help": "default cox"},
            "--heterogeneity": NORMAL,
            "--offset": OFFSET,
        },
        files=("events", "time_data"),
        plots={"plot_hazard": "How captures built up over the study."},
    )
]
