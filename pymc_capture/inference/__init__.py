"""Maxima, profiles, variances and tests for any likelihood. No model is known by name."""
