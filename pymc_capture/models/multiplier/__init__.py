"""A known count, matched against a survey that has weights or clusters."""
