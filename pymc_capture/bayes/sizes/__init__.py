"""The population size N as a variable of a PyMC model."""
