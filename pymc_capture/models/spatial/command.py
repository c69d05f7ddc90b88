"""The subcommand ``spatial``."""

from pymc_capture.models.command import BLANK_IDS, Command, Flag

_COLUMN: Flag = {"metavar": "COLUMN"}
_FORMULA: Flag = {"metavar": "FORMULA"}
_METRES: Flag = {"type": float, "metavar": "METRES"}

COMMANDS = [
    Command(
        name="spatial",
        model="SpatialModel",
        described="spatial capture–recapture, with the activity centres summed out over the "
        "habitat (Borchers and Efford, 2008)",
        purpose="density from captures at detectors whose places are known",
        example="captures.csv detectors.csv --detector proximity --report map.html",
        flags={
            "captures": {"help": "a file with the id, occasion and detector of each capture"},
            "detectors": {"help": "a file with each detector's x and y, in metres"},
            "--detector": {
                "choices": ("multi", "single", "proximity", "count"),
                "help": "traps for several animals (the default) or one; snares or cameras; counts",
            },
            "--detection": {
                "choices": ("halfnormal", "exponential", "hazard-halfnormal"),
                "help": "how capture falls with distance (default halfnormal)",
            },
            "--capture": {**_FORMULA, "help": 'of logit g0, such as "~ marked_here"'},
            "--scale": {**_FORMULA, "help": 'of log sigma, such as "~ sex"'},
            "--density": {**_FORMULA, "help": 'of log density, such as "~ forest"'},
            "--classes": {"type": int, "help": "2 for two latent classes"},
            "--distribution": {
                "choices": ("poisson", "binomial"),
                "help": "of N (default poisson)",
            },
            "--habitat": {"metavar": "FILE", "help": "the x and y of equal square cells"},
            "--buffer": {**_METRES, "help": "how far the habitat reaches (default from the data)"},
            "--spacing": {**_METRES, "help": "the side of a cell (default from the data)"},
            "--occasions": {
                "nargs": "+",
                "help": "how many, in all sessions or in each; or their names",
            },
            "--session": {**_COLUMN, "help": "what names a session (default session)"},
            "--effort": {
                **_COLUMN,
                "nargs": "+",
                "help": "of the detectors: one, or one an occasion",
            },
            "--losses": {**_COLUMN, "help": "says where an animal died on capture"},
            "--loss-values": {"nargs": "+", "metavar": "VALUE", "help": "those that mean a loss"},
            "--id": {**_COLUMN, "nargs": "+", "help": "who was caught (default id)"},
            "--occasion": {**_COLUMN, "help": "when (default occasion)"},
            "--detector-id": {**_COLUMN, "help": "where (default detector)"},
            "--coordinates": {**_COLUMN, "nargs": 2, "help": "default x y"},
            "--pool": {
                "choices": ("day", "week", "month"),
                "help": "make each of these one occasion",
            },
            "--blank-ids": BLANK_IDS,
            "--disagree": {
                "choices": ("refuse", "first", "mean"),
                "help": "if a covariate varies in one id",
            },
        },
        files=("captures", "detectors", "habitat"),
        classical_methods=("conditional",),
        maps=("plot_captures", "plot_density"),
        plots={
            "plot_captures": "Lines join the captures of one animal.",
            "plot_density": "Density over the habitat.",
            "plot_detection": "The chance of capture at one detector, by its distance from home.",
        },
    )
]
