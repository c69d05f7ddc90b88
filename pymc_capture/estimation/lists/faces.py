"""Whether a log-linear model of a table with empty cells has an estimate of the unseen.

The likelihood rises for ever along a change of coefficients that holds every filled cell and
lowers some empty ones. The cells that no such change lowers are the facial set (Fienberg and
Rinaldo, 2012). The unseen cell has an estimate just when holding the facial set holds it too.

SciPy's linear programming takes a hundred times as long as a fit, so the simplex method is here.
"""

import numpy as np

from custom_ops.kernels import Array, Index, Mask, inner_kernel, kernel

EXISTS, NONE_UNSEEN, INFINITE, NOT_IDENTIFIED = range(4)
_ZERO = 1e-8


@inner_kernel
def _hold(changes: Array, count: int, size: int, row: Array, moves: Array) -> int:
    """Narrow the first ``count`` changes to those that hold one cell. Return how many remain."""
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
    for a in range(size):
        changes[pivot, a] = changes[count - 1, a]
    return count - 1


@inner_kernel
def _moves_unseen(changes: Array, count: int) -> bool:
    largest = 0.0
    for i in range(count):
        largest = max(largest, abs(changes[i, 0]))
    return largest > _ZERO


@inner_kernel
def _tableau(changes: Array, count: int, design: Array, own: Index, cells: Index) -> Array:
    """How each change moves each of these cells, with a spare row and a spare column."""
    tableau = np.zeros((count + 1, len(cells) + 1))
    for i in range(count):
        for a in range(len(own)):
            if changes[i, a] != 0:
                for k in range(len(cells)):
                    tableau[i, k] += changes[i, a] * design[cells[k], own[a]]
    return tableau


@inner_kernel
def _is_feasible(tableau: Array) -> bool:
    """Whether the last column is a non-negative sum of the others: phase one, by Bland's rule.

    If it is not, the last row ends as a combination of the rows that is positive in the last
    column and in no other (Farkas's lemma).
    """
    rows, last = tableau.shape[0] - 1, tableau.shape[1] - 1
    basis = np.empty(rows, np.intp)
    for i in range(rows):
        basis[i], sign = i - rows, -1.0 if tableau[i, last] < 0 else 1.0
        for k in range(last + 1):
            tableau[i, k] *= sign
            tableau[rows, k] += tableau[i, k]
    enters = 0
    while enters < last and tableau[rows, last] > _ZERO:
        leaves, least = -1, np.inf
        for i in range(rows if tableau[rows, enters] > _ZERO else 0):
            if tableau[i, enters] > _ZERO:
                ratio = tableau[i, last] / tableau[i, enters]
                if ratio < least - _ZERO or (ratio < least + _ZERO and basis[i] < basis[leaves]):
                    leaves, least = i, ratio
        if leaves < 0:
            enters += 1
            continue
        for i in range(rows + 1):
            ratio = tableau[i, enters] / tableau[leaves, enters]
            if i != leaves and ratio != 0:
                for k in range(last + 1):
                    tableau[i, k] -= ratio * tableau[leaves, k]
        basis[leaves], enters = enters, 0
    return tableau[rows, last] <= _ZERO


@inner_kernel
def _where(chosen: Mask, out: Index) -> Index:
    count = 0
    for i in range(len(chosen)):
        if chosen[i]:
            out[count] = i
            count += 1
    return out[:count]


@kernel
def facial_sets(design: Array, filled: Mask, included: Mask, whole: bool) -> tuple[Index, Mask]:
    """Each model's verdict on the unseen, and its facial set.

    ``design`` is (cells, columns). Its first row is the unseen cell, which has only the first
    column, the intercept. Unless ``whole``, a set is not sought once the verdict is plain.
    """
    (models, width), cells = included.shape, len(filled)
    verdicts, faces = np.zeros(models, np.intp), np.zeros((models, cells), np.bool_)
    changes, row, moves = np.empty((width, width)), np.empty(width), np.empty(width)
    own_places, cell_places = np.empty(width, np.intp), np.empty(cells, np.intp)
    chosen = np.empty(cells, np.bool_)
    for m in range(models):
        own = _where(included[m], own_places)
        size = count = len(own)
        for i in range(size):
            for a in range(size):
                changes[i, a] = i == a
        for cell in range(1, cells):
            faces[m, cell] = True
            if filled[cell] and count and (whole or _moves_unseen(changes, count)):
                for a in range(size):
                    row[a] = design[cell, own[a]]
                count = _hold(changes, count, size, row, moves)
        if count == 0 or not (whole or _moves_unseen(changes, count)):
            continue

        while True:  # Find a change that lowers some empty cells, drop those, and look again.
            for cell in range(cells):
                chosen[cell] = faces[m, cell] and not filled[cell]
            empty = _where(chosen, cell_places)
            tableau = _tableau(changes, count, design, own, empty)
            for i in range(count):
                for k in range(len(empty)):
                    tableau[i, -1] -= tableau[i, k]
            dropped = 0
            for k in range(0 if _is_feasible(tableau) else len(empty)):
                if tableau[count, k] < -_ZERO:
                    faces[m, empty[k]] = False
                    dropped += 1
            if dropped == 0:
                break
        for cell in empty:
            for a in range(size):
                row[a] = design[cell, own[a]]
            count = _hold(changes, count, size, row, moves)
        if not _moves_unseen(changes, count):
            continue

        # The unseen cell falls if it is a sum of the dropped ones, and rises if its negative is.
        verdicts[m] = NOT_IDENTIFIED
        for cell in range(cells):
            chosen[cell] = cell > 0 and not faces[m, cell]
        for verdict in range(NONE_UNSEEN, INFINITE + 1):
            tableau = _tableau(changes, count, design, own, _where(chosen, cell_places))
            for i in range(count):
                tableau[i, -1] = changes[i, 0] if verdict == NONE_UNSEEN else -changes[i, 0]
            if _is_feasible(tableau):
                verdicts[m] = verdict
    return verdicts, faces
