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
    """The population size that the fit is about, and every other quantity."""
    quantities = {q.name: q for block in flat.blocks for q in _of_free_variable(flat, block)}
    sizes = [quantity for quantity in quantities.values() if quantity.link.name == "unseen"]
    for variable in flat.model.deterministics:
        needs = set(ancestors([variable], blockers=flat.model.free_RVs))
        if needs.isdisjoint(flat.unused) and _dims(flat, variable) in ((), ("term",)):
            quantities |= {q.name: q for q in _of_deterministic(flat, variable)}
    if target is None and len(sizes) > 1:
        total = sum(block.variable.sum() for block in flat.blocks if block.seen is not None)
        target = TOTAL
        quantities[target] = next(_of_deterministic(flat, pt.as_tensor(total).copy(name=target)))
    size = quantities.pop(sizes[0].name if target is None else target, None)
    if size is None or size.link.name != "unseen":
        choices = quoted((q.name for q in quantities.values() if q.link.name == "unseen"), 20)
        raise DataError(
            f"target={target!r} is not an Abundance, or a Deterministic that rises with Abundances "
            f"alone. The model has {choices}. For anything else, use fit.interval(parameter=...)."
        )
    return size, list(quantities.values())


def _dims(flat: FlatModel, variable: TensorVariable) -> tuple[str | None, ...]:
    return tuple(flat.model.named_vars_to_dims.get(variable.name, (None,) * variable.ndim))


def _labels(flat: FlatModel, variable: TensorVariable, shape: tuple[int, ...]) -> list[str]:
    dims = _dims(flat, variable)
    axes = [flat.model.coords.get(dim) or range(n) for dim, n in zip(dims, shape, strict=True)]
    return element_labels(variable.name, dims, axes)


def _of_free_variable(flat: FlatModel, block: Block) -> Iterator[Quantity]:
    size, variable = len(flat.start), block.variable
    if block.seen is not None:
        labels = _labels(flat, variable, block.shape)
        for i, (label, seen) in enumerate(zip(labels, block.seen.ravel(), strict=True)):
            yield abundance(float(seen), size, block.place.start + i, label)
    elif not getattr(variable.tag, "internal", False):
        yield from _of_deterministic(flat, variable)


def _of_deterministic(flat: FlatModel, variable: TensorVariable) -> Iterator[Quantity]:
    (graph,) = flat.in_x([variable])
    values = interpreted([flat.x], graph)
    index = pt.lscalar()
    element = flat.with_gradient(graph.ravel()[index], index)
    for i, label in enumerate(_labels(flat, variable, np.shape(values(flat.start)))):
        yield _classified(flat, label, partial(_element, element, i))


def _element(function: Callable, i: int, x: Array) -> tuple[float, Array]:
    value, gradient = function(x, i)
    return float(value), gradient


@np.errstate(all="ignore")
def _classified(flat: FlatModel, name: str, function: partial) -> Quantity:
    """Find a link on which the quantity is linear, by trying each at a few points."""
    is_size = np.isfinite(flat.lower)
    jumps = np.random.default_rng(0).uniform(0.1, 0.9, (3, len(flat.start)))
    points = np.where(is_size, 3 * jumps, jumps * [[1], [-1], [2]])
    values, gradients = map(np.array, zip(*map(function, points), strict=True))
    if gradients.any() and (gradients >= 0).all() and not gradients[:, ~is_size].any():
        link = Link("unseen", function(np.where(is_size, 0, flat.start))[0])
        return Quantity(name, Differenced(partial(_linked, function, link), flat.lower), link)
    for link in (IDENTITY, LOG, LOGIT):
        jacobian = gradients / np.array([link.derivative(value) for value in values])[:, None]
        shifts = [link.forward(v) - jacobian[0] @ x for v, x in zip(values, points, strict=True)]
        if np.allclose(jacobian, jacobian[0], rtol=1e-7, atol=1e-12) and np.allclose(
            shifts, shifts[0]
        ):
            return Quantity(name, Linear(jacobian[0], shifts[0]), link)
    return Quantity(name, Differenced(function, flat.lower))


def _linked(function: partial, link: Link, x: Array) -> tuple[float, Array]:
    value, gradient = function(x)
    return link.forward(value), gradient / link.derivative(value)
