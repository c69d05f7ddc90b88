"""The one-step method for missing covariates, which wraps any model of individuals."""
