"""Maximization, profile likelihood, variances and score tests, for the likelihood of any model."""
