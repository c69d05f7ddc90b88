"""A constant matrix times a vector, against NumPy."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from backends import BACK_ENDS, check_back_end, check_gradient
from pytensor.graph.replace import vectorize_graph

from custom_ops.linear import Product, product

some = lambda *shape: np.random.default_rng(len(shape)).normal(size=shape)
PYTHON = BACK_ENDS["python"]


@pytest.mark.parametrize("shape", [(5, 3), (1, 1), (2, 4, 3), (2, 1, 4, 3), (4, 0), (0, 2), (3,)])
def test_it_sums_over_the_last_axis(shape):
    matrix, vector = some(*shape), some(shape[-1])
    np.testing.assert_allclose(product(matrix, vector).eval(mode=PYTHON), matrix @ vector)


def test_to_second_order_and_in_numba():
    build = lambda vector: product(some(5, 3), vector[::2]) ** 3
    check_gradient(lambda vector: pytensor.grad(build(vector).sum(), vector), [some(6)])
    check_back_end(build, [some(6)], "numba")


def test_a_graph_of_it_takes_many_draws_at_once():
    vector, draws = pt.dvector(), some(7, 3)
    many = vectorize_graph(product(some(5, 3), vector), {vector: pt.as_tensor(draws)})
    np.testing.assert_allclose(many.eval(mode=PYTHON), draws @ some(5, 3).T)


@pytest.mark.parametrize("transposed", [False, True])
def test_numba_refuses_a_vector_of_another_length(transposed):
    vector = pt.dvector()
    output = Product(transposed)(vector, some(2, 3))
    with pytest.raises(ValueError, match="does not fit"):
        pytensor.function([vector], output, mode=BACK_ENDS["numba"])(some(4))
