"""Check that N has a finite estimate, and name the individuals who prevent one.

If a model can send some group's capture rate to zero without fitting worse, then any number of that
group could have been missed. This is the analogue of separation in logistic regression.
"""

from itertools import combinations

import numpy as np
import pandas as pd
import scipy

from custom_ops.kernels import Array, Mask
from pymc_capture.errors import EstimationError, quoted
from pymc_capture.tables.individuals import Individuals


def check_recaptures(design: Array, captures: Array, max_count: float, rows: Individuals) -> None:
    """Raise EstimationError if a group with no recaptures leaves N without a finite estimate.

    ``design`` is whitened, as (coefficients, merged rows), and ``captures`` has the count of each
    merged row. ``max_count`` is the largest possible count, which may be infinite.
    """
    once = captures == 1
    if once.all():
        raise EstimationError(
            "Everyone was seen exactly once, so there is no finite estimate of N: only recaptures "
            "tell how many were missed. More occasions or a longer study are needed."
        )
    # Given that it was seen, a row caught once fits best as its rate falls to zero. A row caught on
    # every occasion fits best as its rate rises without limit.
    always = ~once & (captures == max_count)
    vanishing = _separated_rows(design, falling=once, rising=always)[rows.kind]
    if vanishing.any():
        raise EstimationError(
            f"Everyone {describe_group(rows, vanishing)} was seen exactly once, so there is no "
            "finite estimate of how many like them were missed. Merge that group with another, or "
            "drop the term that sets it apart."
        )


def _separated_rows(design: Array, falling: Mask, rising: Mask) -> Mask:
    """Find the ``falling`` rows whose predictor can go to −∞ with no row fitting worse.

    A change of the coefficients is allowed if it only lowers ``falling`` rows and raises ``rising``
    ones, and leaves the predictors of all other rows as they are.
    """
    held_rows = np.flatnonzero(~(falling | rising))
    if len(held_rows) > 2_000:
        # A sample of the held rows nearly always has full rank, which fixes every coefficient.
        sample = design[:, held_rows[:: len(held_rows) // 1_000]]
        eigenvalues = np.linalg.eigvalsh(sample @ sample.T)
        if len(eigenvalues) and eigenvalues[0] > 1e-6 * eigenvalues[-1]:
            return np.zeros(len(falling), bool)
    held = design[:, held_rows]
    eigenvalues, axes = np.linalg.eigh(held @ held.T)
    free_directions = axes[:, eigenvalues <= 1e-12 * eigenvalues.max(initial=0)]
    separated = np.zeros(len(falling), bool)
    if free_directions.shape[1] == 0:
        return separated

    # With the sign of the rising rows reversed, a change x is allowed if moves @ x ≤ 0 in each row.
    signs = falling.astype(float) - rising
    moves = (design * signs).T @ free_directions
    moves[np.abs(moves) < 1e-7] = 0
    constraints = np.unique(moves.round(12), axis=0)
    # One linear program may lower only some of the rows that can fall, so repeat on the rest.
    while (remaining := falling & ~separated).any():
        cost = moves[remaining].sum(axis=0)
        best = scipy.optimize.linprog(cost, constraints, np.zeros(len(constraints)), bounds=(-1, 1))
        if not best.success:
            break
        lowered = remaining & (moves @ best.x < -1e-6)
        if not lowered.any():
            break
        separated |= lowered
    return separated


def describe_group(rows: Individuals, chosen: Mask) -> str:
    """Describe the chosen rows for a message: by their factor levels, or else by row number."""
    return describe_by_levels(rows, chosen) or f"in {rows.table.name_rows(chosen)}"


def describe_by_levels(rows: Individuals, chosen: Mask) -> str | None:
    """Describe the chosen rows by factor levels, as in "with sex = 'f'", for a message.

    A level, or a pair of levels, is named if all its rows are chosen. The result is None unless
    such levels cover more than half of the chosen rows.
    """
    frame = rows.covariates()
    # A numeric column with few values is treated as a factor too.
    factors = [c for c in frame if frame[c].dtype.kind not in "iuf" or frame[c].nunique() <= 10]
    for size in (1, 2):
        filled = []
        for names in combinations(factors, size):
            keys = [frame[name].astype(str).to_numpy() for name in names]
            for key, members in pd.Series(chosen).groupby(keys).indices.items():
                if chosen[members].all():
                    pairs = zip(names, key if size > 1 else [key], strict=True)
                    label = " and ".join(f"{name} = {quoted([level])}" for name, level in pairs)
                    filled.append((label, members))
        # Take the largest levels first, and skip any whose rows are already covered.
        levels = []
        unnamed = chosen.copy()
        for label, members in sorted(filled, key=lambda level: -len(level[1])):
            if unnamed[members].any():
                levels.append(label)
            unnamed[members] = False
        if levels and unnamed.sum() < chosen.sum() / 2:
            others = ", and some others," if len(levels) > 6 or unnamed.any() else ""
            return "with " + ", or ".join(levels[:6]) + others
    return None
