"""Estimate the size of a closed population of which only a part was seen."""

import lazy_loader

# The names are listed in __init__.pyi and load on first use, so a direct fit never imports PyMC.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
