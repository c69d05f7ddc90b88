"""The calls that point upwards, such as ``fit.bootstrap()`` and ``model.sample()``.

They are listed in wiring.pyi and load on first use, so a direct fit never imports PyMC.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub("pymc_capture", __file__)
