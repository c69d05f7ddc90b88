"""Tests of whether the data contradict a fit. They know a model only through ``contract.py``."""
