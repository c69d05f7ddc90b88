"""The ways to find π, the chance that a row is complete, for the two-step method."""
