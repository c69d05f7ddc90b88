"""Add each conformance case that has no row yet to released.csv. No stored row is ever changed."""

import sys
import warnings
from pathlib import Path

TESTS = Path(__file__).parents[1]
RELEASED = TESTS / "conformance" / "released.csv"
sys.path.insert(0, str(TESTS))

from cases import CASES, LINDLEY, pinned_values  # noqa: E402

from custom_ops.kernels.families import FAMILIES  # noqa: E402

if __name__ == "__main__":
    FAMILIES["lindley"] = LINDLEY
    warnings.simplefilter("ignore")
    pinned = {line.partition(",")[0] for line in RELEASED.read_text("utf-8").splitlines()}
    with RELEASED.open("a", encoding="utf-8") as file:
        for name in CASES:
            if name not in pinned:
                print(name, *(f"{value:.6f}" for value in pinned_values(name)), sep=",", file=file)
