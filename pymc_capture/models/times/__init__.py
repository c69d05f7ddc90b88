"""Models of when each individual was caught, in continuous time."""
