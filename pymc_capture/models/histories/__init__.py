"""Models of the occasions on which each individual was caught."""
