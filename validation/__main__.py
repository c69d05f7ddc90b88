"""Run the papers' simulations again, and write their tables into the manual."""

import argparse
import importlib
import pkgutil
import shutil
import warnings
from pathlib import Path

import pandas as pd

from pymc_capture.errors import CaptureWarning, DataError
from validation import page, studies
from validation.figures import cells_of
from validation.optimizer import optimizer_table
from validation.tables import TABLES

# Each study's module, by the name of its table.
_STUDIES = {
    module.name.rsplit(".")[-1].replace("_", "-"): module.name
    for module in pkgutil.walk_packages(studies.__path__, "validation.studies.")
    if not module.ispkg
}
_NAMES = [*TABLES, "optimizer", *_STUDIES]
_SCRATCH = Path("build") / "validation"


def main() -> None:
    parser = argparse.ArgumentParser("python -m validation", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"names or their beginnings: {', '.join(_NAMES)}")
    parser.add_argument("--replicates", type=int, help="for each design; by default 2,000 or 500")
    parser.add_argument("--jobs", type=int, default=-1, help="workers; by default one a core")
    parser.add_argument("--checkpoints", type=Path, help="a folder of replicates to keep and reuse")
    options = parser.parse_args()
    for asked in options.tables:
        if not any(name.startswith(asked) for name in _NAMES):
            parser.error(f"There is no table {asked!r}. The tables are {', '.join(_NAMES)}.")
    folder = options.checkpoints or _SCRATCH
    folder.mkdir(parents=True, exist_ok=True)
    for name in (name for name in _NAMES if name.startswith(tuple(options.tables) or "")):
        print(name, flush=True)
        try:
            page.store(name, _table(name, options.replicates, folder, options.jobs))
        except FileNotFoundError as error:
            print(f"  left as it is: {error}")
        except DataError as error:
            parser.error(str(error))
        page.write_all()
    if not options.checkpoints:  # A later run must test the code as it is then.
        shutil.rmtree(_SCRATCH)


def _table(name: str, replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    if name in _STUDIES:
        study = importlib.import_module(_STUDIES[name])
        with warnings.catch_warnings(action="ignore", category=CaptureWarning):
            return study.table(replicates, folder, jobs)
    if name == "optimizer":
        return optimizer_table(page.runs(), jobs)
    results = {}
    for cell in cells_of(TABLES[name]):
        results[cell] = cell.run(replicates or cell.replicates, folder, n_jobs=jobs)
        page.store_run(cell.name, results[cell])
    table = pd.DataFrame([figure.compare(results[figure.cell]) for figure in TABLES[name]])
    if len(apart := table[table["gap"].abs() > 3]):
        print(f"More than three standard errors from the paper:\n{apart.to_string(index=False)}")
    return table


if __name__ == "__main__":
    main()
