"""Time a call to an R package on one of our tables."""

import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from benchmarks.support.timing import Skipped

_ABSENT = 3
_SCRIPT = """
if (!suppressMessages(require({package}, quietly = TRUE))) quit(status = {absent})
for (file in dir(pattern = "csv$"))
  assign(sub(".csv", "", file), read.csv(file, stringsAsFactors = TRUE))
{setup}
work <- function() {call}
fit <- work()
times <- replicate({repeats}, {{
  start <- Sys.time()
  work()
  as.numeric(Sys.time() - start, units = "secs")
}})
cat(format(c(median(times), {estimate}), digits = 15))
"""


def r_seconds(
    package: str,
    call: str,
    table: pd.DataFrame | Mapping[str, pd.DataFrame],
    estimate: str,
    repeats: int = 9,
    setup: str = "",
) -> tuple[float, float]:
    """The warm median time of an R call, without R's start-up, and a number from its result.

    The call sees the table as ``data``, or several under their names. ``setup`` runs first, and is
    not timed. The expression ``estimate`` sees the call's result as ``fit``.
    """
    if shutil.which("Rscript") is None:
        raise Skipped(f"it needs R with {package}, and R is absent")
    script = _SCRIPT.format(
        package=package, absent=_ABSENT, call=call, repeats=repeats, estimate=estimate, setup=setup
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, own in ({"data": table} if isinstance(table, pd.DataFrame) else table).items():
            own.to_csv(Path(folder) / f"{name}.csv", index=False)
        (Path(folder) / "time.R").write_text(script)
        done = subprocess.run(["Rscript", "time.R"], cwd=folder, capture_output=True, text=True)
    if done.returncode == _ABSENT:
        raise Skipped(f"it needs the R package {package}, which is absent")
    if done.returncode:
        raise RuntimeError(f"R failed:\n{done.stderr}")
    time, value = map(float, done.stdout.split()[-2:])
    return time, value
