"""Removal and recapture with a limited number of traps."""
