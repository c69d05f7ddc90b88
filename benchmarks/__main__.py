"""Run every benchmark, or those named: python -m benchmarks counts."""

import importlib
import sys
import warnings
from pathlib import Path

from benchmarks.support.timing import Skipped
from pymc_capture import CaptureWarning

warnings.simplefilter("ignore", CaptureWarning)
folder = Path(__file__).parent
modules = {
    path.stem.removeprefix("bench_"): ".".join(
        path.relative_to(folder.parent).with_suffix("").parts
    )
    for path in folder.rglob("bench_*.py")
}
for name in sys.argv[1:] or sorted(modules):
    print(f"\n{name}")
    for compare in importlib.import_module(modules[name]).COMPARISONS:
        try:
            print(f"  {compare()}", flush=True)
        except Skipped as reason:
            print(f"  skipped: {reason}")
