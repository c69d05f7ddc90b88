"""A new process, from a CSV to a printed interval."""

import os
import subprocess
import sys
import tempfile
import time
from importlib.resources import files

from benchmarks.support.timing import Comparison, in_turns

BIRDS = str(files("pymc_capture.datasets") / "prinia.csv")
FIT = ["-m", "pymc_capture", "counts", BIRDS, "captures ~ length + fat"]


def python(arguments: list[str], **environment: str) -> None:
    subprocess.run(
        [sys.executable, *arguments], check=True, capture_output=True, env=os.environ | environment
    )


def warm() -> Comparison:
    ours, theirs = in_turns(lambda: python(FIT), lambda: python(["-c", "import pymc"]), turns=5)
    return Comparison("a new process with warm caches, against importing PyMC", ours, theirs, 1)


def first_fit() -> str:
    with tempfile.TemporaryDirectory() as empty:
        start = time.perf_counter()
        python(FIT, NUMBA_CACHE_DIR=empty)
        elapsed = time.perf_counter() - start
    return f"the first fit after installing, when Numba compiles: {elapsed:.1f} s"


COMPARISONS = [warm, first_fit]
