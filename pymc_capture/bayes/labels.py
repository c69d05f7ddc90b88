"""The names that the elements of a PyMC variable have in a Fit."""

from collections.abc import Sequence
from itertools import product

TOTAL = "total of all"  # the name of the sum of several Abundances


def element_labels(
    name: str, dims: Sequence[object], axes: Sequence[Sequence[object]]
) -> list[str]:
    """Name each element of a variable, as in N[east] or beta[0], with the last axis fastest.

    ``axes`` holds the labels along each dimension. The coefficients of the package's models are
    named by their terms alone.
    """
    cells = [", ".join(map(str, cell)) for cell in product(*axes)]
    if name == "coefficients" and tuple(dims) == ("term",):
        return cells
    return [f"{name}[{cell}]" for cell in cells] if axes else [name]
