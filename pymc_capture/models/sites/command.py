"""The subcommand ``sites``."""

from pymc_capture.models.command import WEIGHTS, Command, Flag

_COLUMNS: Flag = {"nargs": "+", "metavar": "COLUMN"}

COMMANDS = [
    Command(
        name="sites",
        model="SiteModel",
        described="a multinomial mixture model of all the sites together (Royle, 2004; Dorazio, "
        "Jelks and Jordan, 2005), in which the total is predicted with the parameters "
        "(Bjørnstad, 1990)",
        purpose="N at many small sites, and their total, from one model",
        example='streams.csv --passes pass1 pass2 pass3 --abundance "~ cover" --area area',
        flags={
            "sites": {"help": "a file with a row for each site, or for each pass at each site"},
            "--captures": {"metavar": "FILE", "help": "a second file, of passes or of animals"},
            "--passes": {**_COLUMNS, "help": "the catches of each pass, or the one column of them"},
            "--histories": {**_COLUMNS, "help": "the 0/1 column of each occasion or observer"},
            "--abundance": {"metavar": "FORMULA", "help": 'of the log mean, such as "~ cover"'},
            "--capture": {"metavar": "FORMULA", "help": 'of the logit, such as "~ depth"'},
            "--area": {"metavar": "COLUMN", "help": "each site's area, which gives densities"},
            "--mixture": {"choices": ("poisson", "negative-binomial"), "help": "default poisson"},
            "--site": {**_COLUMNS, "help": "what names a site (default site)"},
            "--effort": {**_COLUMNS, "help": "the effort of each visit, if it was not equal"},
            "--occasion": {"metavar": "COLUMN", "help": "what numbers the passes, in a long table"},
            "--occasions": {"type": int, "help": "how many; a pass with no row caught nothing"},
            "--weights": WEIGHTS,
        },
        files=("sites", "captures"),
        classical_methods=(),
        has_individuals=False,
        parts="sites",
        plots={"plot_sites": "Each site's estimate borrows its chance of capture from them all."},
    )
]
