"""Models of the number of times that each individual was caught."""
