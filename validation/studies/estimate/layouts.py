"""Give every reference file to ``estimate`` with no flags, and see how it is read."""

from collections import Counter
from pathlib import Path

import pandas as pd

from pymc_capture.errors import DataError, quietly
from pymc_capture.estimation.layouts.calls import Call, UnclearLayoutError
from pymc_capture.estimation.study import Study
from pymc_capture.tables.table import Table
from validation.reference import reference_file

READ, CHOICE, REFUSED, MISREAD = OUTCOMES = (
    "Read rightly",
    "Refused, with the right command among those printed",
    "Refused with a reason, since no command suits the file",
    "Misread, or refused without the right command",
)
_SECR = "estimate --id ID --occasion Occasion"
_COUNTS = "estimate --counts captures"
_REGISTERS = "estimate --lists hospital lab gp"
_TIMES = "intensity '~ 1' --id id --time time --duration 30"


def _series(prefix: str, count: int) -> str:
    return " ".join(f"{prefix}{k}" for k in range(1, count + 1))


# The right command for each file, without the file's name. None means that it has none.
RIGHT: dict[str, str | None] = {
    "black_bears": f"estimate --histories {_series('y', 8)}",
    "deer_mice": f"estimate --histories {_series('y', 6)}",
    "hares": f"estimate --histories {_series('c', 6)}",
    "taxicabs": f"estimate --histories {_series('c', 10)} --weights freq",
    "hiv_lists": f"estimate --lists {_series('c', 4)} --weights freq",
    "five_lists": "estimate --lists a b c d e --weights freq",
    **dict.fromkeys(["lists_with_gaps", "empty_cell"], "estimate --lists a b c --weights freq"),
    **dict.fromkeys(["carcasses", "drug_users", "farms", "netherlands", "prinia"], _COUNTS),
    **dict.fromkeys(["missing_binomial", "missing_inflated", "missing_poisson"], _COUNTS),
    **dict.fromkeys(["counts_classes", "counts_normal", "misfit"], f"{_COUNTS} --weights freq"),
    **dict.fromkeys(["capture_times", "shy_times"], _TIMES),
    "trapping_periods": "trapping --events EVENTS.csv",
    "trapping_removal": "trapping PERIODS.csv --events",
    "trapping_recapture": "trapping PERIODS.csv --events --design recapture",
    **dict.fromkeys(
        ["Density", "edwardsandeberhardt", "mouse_groups", "losses"], "estimate --histories ch"
    ),
    "BorealToad_CaptureRecapture": "estimate --id Tag --occasion Survey",
    "PLpopN_bird": "estimate --counts y",
    "census_strata": "petersen census survey matched --data --each stratum",
    **dict.fromkeys(["comments", "capt", "stoatcapt"], _SECR),
    "death": "estimate --id id --occasion occ",
    **dict.fromkeys(["duplicate_patients", "stray_level"], _REGISTERS),
    "effort": "removal --caught caught --effort effort --occasion period",
    "electrofishing": "removal --caught 'Pass 1' 'Pass 2' 'Pass 3' --each Site Species",
    "empty_trap_rows": "estimate --id tagID --blank-ids skip --occasion date",
    "fate_words": "estimate --id tag --occasion night --losses fate",
    "fish_rows": "removal --occasion Method --occasions 3 --each Site",
    "ids_by_site": "estimate --id site id --occasion occ",
    "inspection": f"estimate --lists {_series('rev', 5)} --drop-unseen",
    **dict.fromkeys(["na_in_first_row", "year_typo"], "estimate --id tag --occasion date"),
    "named_occasions": "estimate --id tag --occasion visit --occasions first second third",
    "never_caught": f"estimate --histories {_series('y', 4)}",
    "pass_gap": "removal --caught Catch --occasion Method --occasions 3 --each Site Species",
    "passes": "removal --caught caught --occasion period",
    "registers": "estimate --lists Hospital Lab 'GP register'",
    "sparse_sites": "sites --passes p1 p2 p3 --site site",
    "species_pooled": "estimate --id tag --occasion night --each species",
    "split_id_advice": "estimate --id animal --occasion week",
    "total_shared_tags": "estimate --id tag --occasion night --each bout",
    "totals": "recapture --caught caught --recaptured recaptured",
    "trapping_log": "estimate --id 'Tag No' --blank-ids skip --occasion Date --each Species",
    "twelve_histories": "estimate --histories a b c d e f",
    "two_class_counts": "estimate --counts samples --weights animals",
    **dict.fromkeys(
        ["two_occasion_behavior", "two_samples"], "estimate --histories ch --weights freq"
    ),
    "unseen_cell": "estimate --lists clinic lab deaths --weights y",
    "unsurveyed": f"estimate --histories {_series('y', 4)} --weights freq --unsurveyed",
    "flycatchers": f"estimate --histories {_series('interval', 3)}",
    "ovenbird_sites": f"sites --passes {_series('pass', 4)} --site site",
    "streams": f"sites --passes {_series('pass', 3)} --site site",
    "ovenbirds_captures": "estimate --id id --occasion occasion --each session --losses died",
    **dict.fromkeys(["index", "all_models", "holdout", "flycatcher_sites", "trap", "stoattrap"]),
    "rds_multiplier": "multiplier COUNT --marked got_object --weights weight",
    **dict.fromkeys(["blckduck", "only_only_both"]),
}


def right_command(path: Path) -> str | None:
    """The command that a file's documentation calls for."""
    if path.stem in RIGHT:
        return RIGHT[path.stem]
    if path.parent.name == "spatial":
        return "estimate --id id --occasion occasion" if path.stem.endswith("_captures") else None
    columns = list(pd.read_csv(path, nrows=0))
    if path.parent.name != "known":
        return f"estimate --lists {' '.join(columns[:-1])} --weights freq"
    known = pd.read_csv(path.parent / "index.csv", index_col="name").loc[path.stem]
    if known["kind"] == "counts":
        return f"{_COUNTS} --weights freq"
    return f"estimate --histories {_series('y', int(known['occasions']))} --weights freq"


def outcome(path: Path) -> str:
    """What becomes of one file."""

    def spelled(call: Call) -> str:
        return call.for_command("FILE", {}).removeprefix("pymc-capture ").replace(" FILE", "")

    right = right_command(path)
    try:
        with quietly():
            study = Study.of(Table.read(path), {})
            study.read()
    except UnclearLayoutError as error:
        return CHOICE if right in map(spelled, error.calls) else MISREAD
    except DataError:
        return REFUSED if right is None else MISREAD
    return READ if spelled(Call(study.layout)) == right else MISREAD


def outcomes() -> dict[Path, str]:
    return {path: outcome(path) for path in sorted(reference_file("").rglob("*.*"))}


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    counts = Counter(outcomes().values())
    return pd.DataFrame({"outcome": OUTCOMES, "files": [counts[name] for name in OUTCOMES]})
