"""Penned rabbits and Edinburgh's taxis, whose numbers are known."""

from pathlib import Path

import pandas as pd

import pymc_capture as pc
from validation.reference import reference_file


def results() -> dict[str, tuple[int, pc.PopulationEstimate]]:
    """By name, the true size and our estimate."""
    rabbits = reference_file("files/edwardsandeberhardt.inp")
    taxis = pd.read_csv(reference_file("taxicabs.csv"))
    days = list(taxis)[:-1]
    return {
        "Rabbits, 18 occasions": (135, pc.estimate(rabbits, histories="ch")),
        "Taxis, 10 occasions": (420, pc.estimate(taxis, histories=days, weights="freq")),
    }


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    rows = []
    for name, (truth, result) in results().items():
        spans = [
            "{:,.0f} to {:,.0f}".format(*own)
            for own in (result.interval(), result.plausible_range())
        ]
        rows.append((name, truth, result.n, f"{result.N:,.0f}", *spans))
    return pd.DataFrame(
        rows, columns=["data", "true N", "seen", "N", "interval", "plausible range"]
    )
