"""The maximum likelihood fit of a PyMC model."""
