"""Estimate the size of a closed population of which only a part was seen."""

import importlib.util
import sys
from pathlib import Path

import lazy_loader

from pymc_capture.aliases import OldModuleFinder


def _refuse_another_custom_ops() -> None:
    """Raise an ImportError if a user's module hides the custom_ops that comes with this package."""
    found = importlib.util.find_spec("custom_ops")
    if found and found.origin and not Path(found.origin).with_name("linking.py").exists():
        raise ImportError(
            f"{found.origin} hides the package custom_ops, which is a part of pymc-capture. Rename "
            "your module, or move it out of the folder that Python searches first."
        )


_refuse_another_custom_ops()

# The names are listed in __init__.pyi and load on first use, so a direct fit never imports PyMC.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# It comes last, so that it is asked only about modules that do not exist.
sys.meta_path.append(OldModuleFinder())
