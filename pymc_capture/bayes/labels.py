"""The names that the elements of a PyMC variable have in a Fit."""

from collections.abc import Sequence
from itertools import product

TOTAL = "total of all"


def element_labels(
    name: str, dims: Sequence[object], axes: Sequence[Sequence[object]]
) -> list[str]:
    """N[east] and beta[0], in C order. Our own models' coefficients go by their terms alone."""
    cells = [", ".join(map(str, cell)) for cell in product(*axes)]
    if name == "coefficients" and tuple(dims) == ("term",):
        return cells
    return [f"{name}[{cell}]" for cell in cells] if axes else [name]
