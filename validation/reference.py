"""The data that may not be redistributed."""

import os
from pathlib import Path


def reference_file(name: str) -> Path:
    if not (folder := os.environ.get("PYMC_CAPTURE_REFERENCE_DATA")):
        raise FileNotFoundError(f"PYMC_CAPTURE_REFERENCE_DATA must name a folder with {name}")
    return Path(folder) / name
