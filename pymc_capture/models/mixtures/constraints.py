"""Linear restrictions such as "a = b" or "a - b = 2 * c". They are parsed, and never evaluated."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.errors import DataError, quoted

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?"
_ROUNDING = 1e-10


def solve_constraints(
    constraints: Sequence[str] | str | None, names: Sequence[str]
) -> tuple[Array, Array, list[str]]:
    """The coefficients as ``basis @ free + shift``: the basis, the shift, and the free names.

    >>> solve_constraints(["a = b", "c = 2"], ["a", "b", "c"])
    (array([[1.],
           [1.],
           [0.]]), array([0., 0., 2.]), ['a'])
    """
    texts = [] if constraints is None else constraints
    texts = [texts] if isinstance(texts, str) else texts
    if not (isinstance(texts, Sequence) and all(isinstance(text, str) for text in texts)):
        raise DataError('constraints must be a list of equations as text, such as ["a = b"].')
    # Each row gives a coefficient in those that are still free, with a constant last.
    solution, free = np.eye(len(names) + 1), list(range(len(names)))
    for text in texts:
        for left, right in pairwise(_sides(text, names)):
            equation = (left - right) @ solution
            used = np.flatnonzero(np.abs(equation[:-1]) > _ROUNDING * np.abs(left - right).max())
            if len(used):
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
    """Each side of an equation, as its multiples of the coefficients and then its constant."""
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    term = re.compile(
        rf"\s*(?P<sign>[-+]?)\s*"
        rf"(?:(?:(?P<times>{_NUMBER})\s*\*\s*)?(?P<name>{known})|(?P<constant>{_NUMBER}))"
        r"\s*(?P<next>==?|(?=[-+])|\Z)"
    )
    sides, at = [np.zeros(len(names) + 1)], 0
    while match := term.match(text, at):
        size = float(match["sign"] + (match["times"] or match["constant"] or "1"))
        sides[-1][names.index(match["name"]) if match["name"] else -1] += size
        at = match.end()
        if match["next"]:
            sides.append(np.zeros(len(names) + 1))
        elif at == len(text) and len(sides) > 1:
            return sides
    where = f" at {quoted([text[at:].strip()])}" if text[at:].strip() else ""
    raise DataError(
        f"Cannot read the constraint {quoted([text])}{where}. Write a linear equation, such as "
        f'"a = b", "c = 0" or "a - b = 2 * c", in the coefficients {quoted(names, 30)}.'
    )
