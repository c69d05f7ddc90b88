"""Log-linear models of the lists on which each individual appears."""
