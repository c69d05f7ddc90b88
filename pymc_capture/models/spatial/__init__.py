"""Spatial capture–recapture: density from where each animal was caught."""
