"""Covariates with gaps, by the one-step likelihood, around any model of rows."""
