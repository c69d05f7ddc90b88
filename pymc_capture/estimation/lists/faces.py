"""Decide whether a log-linear model of a table with empty cells has an estimate of the unseen.

A "change" here is a direction in which the coefficients can move. The likelihood rises for ever
along a change that leaves the log mean of every filled cell fixed, lowers those of some empty cells
and raises none. The cells that no such change lowers are the facial set (Fienberg and Rinaldo,
2012). The unseen cell has an estimate exactly when every change that fixes the facial set also
fixes the unseen cell.

SciPy's linear programming takes a hundred times as long as a fit, so the simplex method is written
out here.
"""

import numpy as np

from custom_ops.kernels import Array, Index, Mask, bare_kernel, inner_kernel, kernel

# The verdicts: the number unseen has an estimate, is driven to 0, is driven to infinity, or is left
# undetermined.
EXISTS, NONE_UNSEEN, INFINITE, NOT_IDENTIFIED = range(4)
_ZERO = 1e-8  # Anything smaller is taken for rounding error.


@bare_kernel
def _fix_cell(changes: Array, count: int, size: int, row: Array, moves: Array) -> int:
    """Narrow a basis of changes to those that fix one cell, and return how many remain.

    The basis is ``changes[:count, :size]``, and is updated in place by a step of Gaussian
    elimination. ``row`` is the cell's row of the design, and ``moves`` is scratch space.
    """
    pivot = 0
    for i in range(count):
        move = 0.0
        for a in range(size):
            move += changes[i, a] * row[a]
        moves[i] = move
        if abs(move) > abs(moves[pivot]):
            pivot = i
    if count == 0 or abs(moves[pivot]) < _ZERO:
        return count
    for i in range(count):
        if i != pivot and moves[i] != 0:
            ratio = moves[i] / moves[pivot]
            for a in range(size):
                changes[i, a] -= ratio * changes[pivot, a]
    # Only the pivot still moves the cell, so the last change takes its place.
    for a in range(size):
        changes[pivot, a] = changes[count - 1, a]
    return count - 1


@bare_kernel
def _moves_unseen(changes: Array, count: int) -> bool:
    """Whether any of the changes moves the unseen cell, whose log mean is the intercept."""
    largest = 0.0
    for i in range(count):
        largest = max(largest, abs(changes[i, 0]))
    return largest > _ZERO


@inner_kernel
def _tableau(changes: Array, count: int, design: Array, columns: Index, cells: Index) -> Array:
    """Build a simplex tableau of how far each change (row) moves each of the cells (column).

    A last column for the right-hand side and a last row for the objective are left at 0.
    """
    tableau = np.zeros((count + 1, len(cells) + 1))
    for i in range(count):
        for a in range(len(columns)):
            if changes[i, a] != 0:
                for k in range(len(cells)):
                    tableau[i, k] += changes[i, a] * design[cells[k], columns[a]]
    return tableau


@inner_kernel
def _is_feasible(tableau: Array) -> bool:
    """Whether the tableau's last column is a non-negative combination of the other columns.

    This is phase one of the simplex method, with Bland's rule against cycling, and it overwrites
    the tableau. If the answer is no, the last row ends as a combination of the rows that is
    positive in the last column and in no other (Farkas's lemma).
    """
    rows, last = tableau.shape[0] - 1, tableau.shape[1] - 1
    # The basis starts with artificial variables, numbered below 0. The last row is the sum of the
    # others, so its last entry is the infeasibility that remains.
    basis = np.empty(rows, np.intp)
    for i in range(rows):
        basis[i], sign = i - rows, -1.0 if tableau[i, last] < 0 else 1.0
        for k in range(last + 1):
            tableau[i, k] *= sign
            tableau[rows, k] += tableau[i, k]
    entering = 0
    while entering < last and tableau[rows, last] > _ZERO:
        leaving, least_ratio = -1, np.inf
        # The ratio test, which is skipped if this column cannot reduce the infeasibility.
        for i in range(rows if tableau[rows, entering] > _ZERO else 0):
            if tableau[i, entering] > _ZERO:
                ratio = tableau[i, last] / tableau[i, entering]
                if ratio < least_ratio - _ZERO or (
                    ratio < least_ratio + _ZERO and basis[i] < basis[leaving]
                ):
                    leaving, least_ratio = i, ratio
        if leaving < 0:
            entering += 1
            continue
        for i in range(rows + 1):
            ratio = tableau[i, entering] / tableau[leaving, entering]
            if i != leaving and ratio != 0:
                for k in range(last + 1):
                    tableau[i, k] -= ratio * tableau[leaving, k]
        basis[leaving], entering = entering, 0
    return tableau[rows, last] <= _ZERO


@inner_kernel
def _true_places(chosen: Mask, out: Index) -> Index:
    """The places of the true flags, as ``np.flatnonzero`` gives them, but written into ``out``."""
    count = 0
    for i in range(len(chosen)):
        if chosen[i]:
            out[count] = i
            count += 1
    return out[:count]


@kernel
def facial_sets(
    design: Array, filled: Mask, included: Mask, needs_faces: bool
) -> tuple[Index, Mask]:
    """Find each model's verdict on the unseen, and its facial set as (models, cells).

    ``design`` is (cells, columns). Its first row is the unseen cell, which has only the first
    column, the intercept. ``filled`` flags the cells in which anyone was seen, and ``included``
    each model's columns. Unless ``needs_faces``, the work on a model stops as soon as its estimate
    is known to exist, and its set may then be too large.
    """
    (models, width), cells = included.shape, len(filled)
    verdicts, faces = np.zeros(models, np.intp), np.zeros((models, cells), np.bool_)
    changes, row, moves = np.empty((width, width)), np.empty(width), np.empty(width)
    column_buffer, cell_buffer = np.empty(width, np.intp), np.empty(cells, np.intp)
    chosen = np.empty(cells, np.bool_)
    for m in range(models):
        columns = _true_places(included[m], column_buffer)
        # Start from all possible changes, and keep those that fix every filled cell.
        size = count = len(columns)
        for i in range(size):
            for a in range(size):
                changes[i, a] = i == a
        for cell in range(1, cells):
            faces[m, cell] = True
            if filled[cell] and count and (needs_faces or _moves_unseen(changes, count)):
                for a in range(size):
                    row[a] = design[cell, columns[a]]
                count = _fix_cell(changes, count, size, row, moves)
        if count == 0 or not (needs_faces or _moves_unseen(changes, count)):
            continue

        while True:  # Find a change that lowers some empty cells, drop those, and look again.
            for cell in range(cells):
                chosen[cell] = faces[m, cell] and not filled[cell]
            empty = _true_places(chosen, cell_buffer)
            tableau = _tableau(changes, count, design, columns, empty)
            # The right-hand side is minus the sum of the columns. That is feasible exactly when
            # every change that lowers one of these cells raises another.
            for i in range(count):
                for k in range(len(empty)):
                    tableau[i, -1] -= tableau[i, k]
            dropped = 0
            # If it is not feasible, the last row shows a change that only lowers cells.
            for k in range(0 if _is_feasible(tableau) else len(empty)):
                if tableau[count, k] < -_ZERO:
                    faces[m, empty[k]] = False
                    dropped += 1
            if dropped == 0:
                break
        # The empty cells that remain are in the facial set, so they must be fixed too.
        for cell in empty:
            for a in range(size):
                row[a] = design[cell, columns[a]]
            count = _fix_cell(changes, count, size, row, moves)
        if not _moves_unseen(changes, count):
            continue

        # The unseen cell must fall with the dropped cells if its move is a non-negative combination
        # of theirs, and must rise if minus its move is one. Otherwise it can go either way.
        verdicts[m] = NOT_IDENTIFIED
        for cell in range(cells):
            chosen[cell] = cell > 0 and not faces[m, cell]
        for verdict in range(NONE_UNSEEN, INFINITE + 1):
            tableau = _tableau(changes, count, design, columns, _true_places(chosen, cell_buffer))
            for i in range(count):
                tableau[i, -1] = changes[i, 0] if verdict == NONE_UNSEEN else -changes[i, 0]
            if _is_feasible(tableau):
                verdicts[m] = verdict
    return verdicts, faces
