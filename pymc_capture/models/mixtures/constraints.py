"""Linear constraints such as "a = b" or "a - b = 2 * c". They are parsed, never run as code."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.errors import DataError, quoted

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?"
_ROUNDING = 1e-10  # Anything smaller is taken for rounding error.


def solve_constraints(
    constraints: Sequence[str] | str | None, names: Sequence[str]
) -> tuple[Array, Array, list[str]]:
    """Write the coefficients as ``basis @ free + shift``, in terms of those that remain free.

    The results are the basis, the shift, and the names of the free coefficients.

    >>> solve_constraints(["a = b", "c = 2"], ["a", "b", "c"])
    (array([[1.],
           [1.],
           [0.]]), array([0., 0., 2.]), ['a'])
    """
    texts = [] if constraints is None else constraints
    texts = [texts] if isinstance(texts, str) else texts
    if not (isinstance(texts, Sequence) and all(isinstance(text, str) for text in texts)):
        raise DataError('constraints must be a list of equations as text, such as ["a = b"].')
    # Row k writes coefficient k in terms of those that are still free, with a constant last.
    solution = np.eye(len(names) + 1)
    free = list(range(len(names)))
    for text in texts:
        for left, right in pairwise(_sides(text, names)):
            equation = (left - right) @ solution
            used = np.flatnonzero(np.abs(equation[:-1]) > _ROUNDING * np.abs(left - right).max())
            if len(used):
                # Solve for the last coefficient in the equation, and substitute it everywhere.
                solution -= np.outer(solution[:, used[-1]], equation / equation[used[-1]])
                free.remove(used[-1])
            elif abs(equation[-1]) > _ROUNDING:
                raise DataError(
                    f"The constraint {quoted([text])} contradicts itself or an earlier one. "
                    "Remove one of them."
                )
    if not free:
        raise DataError("The constraints fix every coefficient. Leave at least one free.")
    return solution[:-1, free], solution[:-1, -1], [names[k] for k in free]


def _sides(text: str, names: Sequence[str]) -> list[Array]:
    """Parse each side of an equation into its multiples of the coefficients, then its constant."""
    # Longer names come first, so that a name is not mistaken for another that begins it.
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    term = re.compile(
        rf"\s*(?P<sign>[-+]?)\s*"
        rf"(?:(?:(?P<times>{_NUMBER})\s*\*\s*)?(?P<name>{known})|(?P<constant>{_NUMBER}))"
        r"\s*(?P<next>==?|(?=[-+])|\Z)"
    )
    sides = [np.zeros(len(names) + 1)]
    position = 0
    while match := term.match(text, position):
        multiple = float(match["sign"] + (match["times"] or match["constant"] or "1"))
        sides[-1][names.index(match["name"]) if match["name"] else -1] += multiple
        position = match.end()
        if match["next"]:  # An equals sign starts another side.
            sides.append(np.zeros(len(names) + 1))
        elif position == len(text) and len(sides) > 1:
            return sides
    where = f" at {quoted([text[position:].strip()])}" if text[position:].strip() else ""
    raise DataError(
        f"Cannot read the constraint {quoted([text])}{where}. Write a linear equation, such as "
        f'"a = b", "c = 0" or "a - b = 2 * c", in the coefficients {quoted(names, 30)}.'
    )
