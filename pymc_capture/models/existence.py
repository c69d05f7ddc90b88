"""Find the individuals whose capture rate the data cannot keep away from zero."""

from itertools import combinations

import numpy as np
import pandas as pd
import scipy

from custom_ops.kernels import Array, Mask
from pymc_capture.errors import EstimationError, quoted
from pymc_capture.tables.individuals import Individuals


def check_recaptures(design: Array, captures: Array, most: float, rows: Individuals) -> None:
    """Raise if the whitened design can send some rates to zero while it holds all the others.

    ``design`` and ``captures`` are of the merged rows, and ``most`` is the largest possible count.
    """
    once = captures == 1
    if once.all():
        raise EstimationError(
            "Everyone was seen exactly once, so there is no finite estimate of N: only recaptures "
            "tell how many were missed. More occasions or a longer study are needed."
        )
    vanishing = separated(design, falling=once, rising=~once & (captures == most))[rows.kind]
    if vanishing.any():
        raise EstimationError(
            f"Everyone {describe_group(rows, vanishing)} was seen exactly once, so there is no "
            "finite estimate of how many like them were missed. Merge that group with another, or "
            "drop the term that sets it apart."
        )


def separated(design: Array, falling: Mask, rising: Mask) -> Mask:
    """The ``falling`` rows that some change of coefficients lowers at no cost to any other row.

    Such a change may lower falling rows and raise rising ones, and must leave the rest alone.
    """
    held_rows = np.flatnonzero(~(falling | rising))
    if len(held_rows) > 2_000:  # A part of them nearly always pins every coefficient already.
        held = design[:, held_rows[:: len(held_rows) // 1_000]]
        values = np.linalg.eigvalsh(held @ held.T)
        if len(values) and values[0] > 1e-6 * values[-1]:
            return np.zeros(len(falling), bool)
    held = design[:, held_rows]
    values, axes = np.linalg.eigh(held @ held.T)
    free = axes[:, values <= 1e-12 * values.max(initial=0)]
    found = np.zeros(len(falling), bool)
    if free.shape[1] == 0:
        return found
    moves = (design * (falling * 1.0 - rising)).T @ free
    moves[np.abs(moves) < 1e-7] = 0
    limits = np.unique(moves.round(12), axis=0)
    while (falling & ~found).any():
        aim = moves[falling & ~found].sum(axis=0)
        best = scipy.optimize.linprog(aim, limits, np.zeros(len(limits)), bounds=(-1, 1))
        more = falling & ~found & (moves @ best.x < -1e-6) if best.success else found & False
        if not more.any():
            break
        found |= more
    return found


def describe_group(rows: Individuals, chosen: Mask) -> str:
    """Name the chosen rows by the factor levels that they fill, or else by their numbers."""
    return filled_levels(rows, chosen) or f"in {rows.table.name_rows(chosen)}"


def filled_levels(rows: Individuals, chosen: Mask) -> str | None:
    """The factor levels that hold only chosen rows, if they hold most of them."""
    frame = rows.covariates()
    factors = [c for c in frame if frame[c].dtype.kind not in "iuf" or frame[c].nunique() <= 10]
    for size in (1, 2):
        filled = []
        for names in combinations(factors, size):
            keys = [frame[name].astype(str).to_numpy() for name in names]
            for key, members in pd.Series(chosen).groupby(keys).indices.items():
                if chosen[members].all():
                    parts = zip(names, key if size > 1 else [key], strict=True)
                    label = " and ".join(f"{name} = {quoted([level])}" for name, level in parts)
                    filled.append((label, members))
        levels, unnamed = [], chosen.copy()
        for label, members in sorted(filled, key=lambda level: -len(level[1])):
            if unnamed[members].any():
                levels.append(label)
            unnamed[members] = False
        if levels and unnamed.sum() < chosen.sum() / 2:
            others = ", and some others," if len(levels) > 6 or unnamed.any() else ""
            return "with " + ", or ".join(levels[:6]) + others
    return None
