"""Simulated studies: generators, the study runner and design calculators."""
