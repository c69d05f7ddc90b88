"""The likelihoods: Numba kernels, and PyTensor Ops over them."""
