"""The capture-recapture likelihoods, as Numba kernels and the PyTensor Ops that wrap them."""

import lazy_loader

# The Ops load on first use, so that the kernels can be imported without PyTensor.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
