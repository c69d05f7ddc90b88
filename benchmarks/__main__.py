"""Run every benchmark, or those named: python -m benchmarks counts."""

import importlib
import sys
import warnings
from pathlib import Path

from benchmarks.support.timing import Skipped
from pymc_capture import CaptureWarning

warnings.simplefilter("ignore", CaptureWarning)
known = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)
for name in sys.argv[1:] or known:
    print(f"\n{name}")
    for compare in importlib.import_module(f"benchmarks.bench_{name}").COMPARISONS:
        try:
            print(f"  {compare()}", flush=True)
        except Skipped as reason:
            print(f"  skipped: {reason}")
