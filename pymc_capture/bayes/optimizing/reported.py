"""The quantities that fit_mle reports: N, the free variables and the scalar deterministics."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from custom_ops.kernels import Array
from pymc_capture.bayes.interpreter import interpreted
from pymc_capture.bayes.labels import TOTAL, element_labels
from pymc_capture.bayes.optimizing.flat_model import Block, FlatModel
from pymc_capture.errors import DataError, quoted
from pymc_capture.inference.differences import Differenced
from pymc_capture.inference.quantities import (
    IDENTITY,
    LOG,
    LOGIT,
    Linear,
    Link,
    Quantity,
    abundance,
)


def reported(flat: FlatModel, target: str | None) -> tuple[Quantity, list[Quantity]]:
    """Find the population size that the fit is about, and every other quantity to report."""
    quantities = {q.name: q for block in flat.blocks for q in _free_quantities(flat, block)}
    # The link "unseen", log(1 + N − seen), is what marks a quantity as a population size.
    sizes = [quantity for quantity in quantities.values() if quantity.link.name == "unseen"]
    for variable in flat.model.deterministics:
        if getattr(variable.tag, "repeats_size", False):
            continue
        needs = set(ancestors([variable], blockers=flat.model.free_RVs))
        # Of the vectors, only coefficients are reported: others may have a value for each row.
        if needs.isdisjoint(flat.unused) and _dims(flat, variable) in ((), ("term",)):
            quantities |= {q.name: q for q in _derived_quantities(flat, variable)}
    if target is None and len(sizes) > 1:
        total = sum(block.variable.sum() for block in flat.blocks if block.seen is not None)
        target = TOTAL
        quantities[target] = next(_derived_quantities(flat, pt.as_tensor(total).copy(name=target)))
    size = quantities.pop(sizes[0].name if target is None else target, None)
    if size is None or size.link.name != "unseen":
        choices = quoted((q.name for q in quantities.values() if q.link.name == "unseen"), 20)
        raise DataError(
            f"target={target!r} is not an Abundance, or a Deterministic that rises with Abundances "
            f"alone. The model has {choices}. For anything else, use fit.interval(parameter=...)."
        )
    return size, list(quantities.values())


def _dims(flat: FlatModel, variable: TensorVariable) -> tuple[str | None, ...]:
    """The names of a variable's dimensions, with None for each that has no name."""
    return tuple(flat.model.named_vars_to_dims.get(variable.name, (None,) * variable.ndim))


def _labels(flat: FlatModel, variable: TensorVariable, shape: tuple[int, ...]) -> list[str]:
    """The name in the fit of each element of a variable."""
    dims = _dims(flat, variable)
    axes = [flat.model.coords.get(dim) or range(n) for dim, n in zip(dims, shape, strict=True)]
    return element_labels(variable.name, dims, axes)


def _free_quantities(flat: FlatModel, block: Block) -> Iterator[Quantity]:
    """A quantity for each element of a free variable, unless the variable is internal."""
    variable = block.variable
    if block.seen is not None:
        labels = _labels(flat, variable, block.shape)
        for i, (label, seen) in enumerate(zip(labels, block.seen.ravel(), strict=True)):
            yield abundance(float(seen), len(flat.start), block.place.start + i, label)
    elif not getattr(variable.tag, "internal", False):
        yield from _derived_quantities(flat, variable)


def _derived_quantities(flat: FlatModel, variable: TensorVariable) -> Iterator[Quantity]:
    """A quantity for each element of any expression of the model's variables."""
    (graph,) = flat.in_flat_vector([variable])
    values = interpreted([flat.x], graph)
    index = pt.lscalar()
    element = flat.with_gradient(graph.ravel()[index], index)
    for i, label in enumerate(_labels(flat, variable, np.shape(values(flat.start)))):
        yield _quantity_with_link(flat, label, partial(_element, element, i))


def _element(function: Callable, i: int, x: Array) -> tuple[float, Array]:
    """The value of element i at x, and its gradient."""
    value, gradient = function(x, i)
    return float(value), gradient


@np.errstate(all="ignore")
def _quantity_with_link(flat: FlatModel, name: str, function: partial) -> Quantity:
    """Make a quantity of a function of x, with the link that suits it.

    The function, which gives a value and a gradient, is tried at three seeded points. If it rises
    with Abundances alone, it is a population size. Otherwise it gets the first link on which it is
    linear in x, or the identity if there is none.
    """
    is_size = np.isfinite(flat.lower)
    jumps = np.random.default_rng(0).uniform(0.1, 0.9, (3, len(flat.start)))
    # The sizes must stay above their bound of 0. The other coordinates take both signs.
    points = np.where(is_size, 3 * jumps, jumps * [[1], [-1], [2]])
    values, gradients = map(np.array, zip(*map(function, points), strict=True))
    if gradients.any() and (gradients >= 0).all() and not gradients[:, ~is_size].any():
        # The number seen of this size is its value when no population has anyone unseen.
        link = Link("unseen", function(np.where(is_size, 0, flat.start))[0])
        return Quantity(name, Differenced(partial(_linked, function, link), flat.lower), link)
    for link in (IDENTITY, LOG, LOGIT):
        # A linear function has the same gradient and the same intercept at every point.
        jacobian = gradients / np.array([link.derivative(value) for value in values])[:, None]
        shifts = [link.forward(v) - jacobian[0] @ x for v, x in zip(values, points, strict=True)]
        same_gradient = np.allclose(jacobian, jacobian[0], rtol=1e-7, atol=1e-12)
        if same_gradient and np.allclose(shifts, shifts[0]):
            return Quantity(name, Linear(jacobian[0], shifts[0]), link)
    return Quantity(name, Differenced(function, flat.lower))


def _linked(function: partial, link: Link, x: Array) -> tuple[float, Array]:
    """The function's value and gradient at x, on the scale of the link."""
    value, gradient = function(x)
    return link.forward(value), gradient / link.derivative(value)
