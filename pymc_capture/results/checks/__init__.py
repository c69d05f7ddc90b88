"""Whether the data contradict a fit. The tests know a model only through the contract."""
