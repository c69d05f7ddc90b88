"""How the Ops run in PyTensor's Numba and JAX back ends."""
