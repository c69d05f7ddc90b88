"""Estimate the size of a closed population of which only a part was seen."""

import sys

import lazy_loader

from pymc_capture.aliases import OldModuleFinder

# The names are listed in __init__.pyi and load on first use, so a direct fit never imports PyMC.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# It comes last, so that it is asked only about modules that do not exist.
sys.meta_path.append(OldModuleFinder())
