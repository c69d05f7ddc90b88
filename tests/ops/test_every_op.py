"""What holds for every Op: its shapes, and a gradient that is right or undefined in each input."""

import importlib
import itertools
import pkgutil

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from backends import BACK_ENDS, check_back_end, check_gradient
from pytensor.compile.mode import Mode
from pytensor.gradient import NullTypeGradError

import custom_ops
from custom_ops.base import KernelOp
from custom_ops.counts import CountLogPmf, LogNeverComplete
from custom_ops.exposure import LogEscape
from custom_ops.gaps import CompletedPart
from custom_ops.histories import HistoryLogPmf
from custom_ops.kernels.counts import CountLaw
from custom_ops.kernels.lists import all_patterns
from custom_ops.kernels.spatial import CAUGHT, LOG, SEEN, TOTAL
from custom_ops.linear import Product
from custom_ops.lists import ListLogNormalizer
from custom_ops.mixture import Mixture
from custom_ops.numerical import Numerical
from custom_ops.places.sites import SummedOut
from custom_ops.places.spatial import OverHabitat
from custom_ops.smoothing import Smoothed
from custom_ops.trapping import CountedPeriods, TimedPeriods
from custom_ops.unseen import PoissonPart, UnseenPart, UnseenParts, unseen_log_likelihood

some = lambda *shape: np.random.default_rng(0).uniform(0.1, 0.9, shape)
LAW, LOG_Q, WEIGHTS = CountLaw("poisson", "ztoi"), -some(5), np.array([3.0, 1, 20, 7, 2])
GROUP = np.array([1, 0, 1, 1, 0])
# Two animals, each in a group of its own: one caught at the second of two traps, and one just seen.
PLAN = (
    np.tile(np.eye(2), (2, 1, 1)),
    [[0, 1, 1, 1], [0, 2, 1, 1], [0, 2, 1, 1], [1, 1, 1, 1], [1, 2, 1, 1]],
    [[TOTAL, -1, 0, 0, 2], [LOG, -1, 0, 2, 3], [CAUGHT, 0, 1, 0, 0], [SEEN, -1, 0, 3, 5]],
    [[0, -3], [1, 1], [2, 1], [3, 1]],
    [[0, 3], [3, 4]],
)
EXAMPLES = {
    CountLogPmf(LAW): [some(2, 5), np.arange(5)],
    LogNeverComplete(LAW): [some(2, 5), some(3, 5)],
    LogEscape(): [some(2, 5), np.array([np.ones(3), some(3)]), some(3)],
    HistoryLogPmf(): [some(3, 4, 2), all_patterns(2)],
    ListLogNormalizer(): [some(3, 2), all_patterns(3)],
    Mixture(): [some(2, 3), -some(2, 3)],
    Product(): [some(2), some(2, 5)],
    Product(transposed=True): [some(5), some(2, 5)],
    TimedPeriods(): [some(3, 2), np.ones((6, 2))],
    CountedPeriods(): [some(2, 4), np.full((3, 4), [[5], [1], [2]])],
    CompletedPart(): [9.0, LOG_Q, -some(5), WEIGHTS, [4.0, 30], [0, 2, 5], [0, 1, 1, 2, 4]],
    SummedOut(): [some(3, 5), np.array([0.0, 1, 20, 7, 2])],
    **{
        OverHabitat(0, by_cell): [some(2, 2), -some(70), 4 * some(2, 70), [0, 1], [0, 1], *PLAN]
        for by_cell in (False, True)
    },
    PoissonPart(): [40.0, LOG_Q, WEIGHTS],
    Smoothed(): [3 + some(4), some(6, 4)],
    UnseenPart(): [9.0, LOG_Q, WEIGHTS],
    UnseenParts(): [[9.0, 40.0], LOG_Q, WEIGHTS, GROUP],
}
every_op = pytest.mark.parametrize("op", EXAMPLES, ids=lambda op: type(op).__name__)


def variables(op):
    return [pt.tensor(dtype="float64", shape=(None,) * rank) for rank in op.input_ranks]


def test_every_op_has_an_example():
    for module in pkgutil.walk_packages(custom_ops.__path__, "custom_ops."):
        if module.name != "custom_ops.jax_backend":
            importlib.import_module(module.name)
    family = [KernelOp]
    for parent in family:
        family += parent.__subclasses__()
    assert {own for own in family if hasattr(own, "input_ranks")} == set(map(type, EXAMPLES))


@every_op
def test_shapes_are_known_without_running(op):
    inputs, values = variables(op), [np.array(own, float) for own in EXAMPLES[op]]
    mode = Mode("py", "fast_compile").including("ShapeOpt", "canonicalize")
    with pytensor.config.change_flags(cxx=""):
        wanted = [own.shape for own in op(*inputs, return_list=True)]
        shapes = pytensor.function(inputs, wanted, mode=mode, on_unused_input="ignore")
    assert op not in [node.op for node in shapes.maker.fgraph.apply_nodes]
    assert list(map(tuple, shapes(*values))) == [own.shape for own in op.function()(*values)]


@every_op
def test_a_kernel_keeps_its_inputs_and_gives_new_arrays(op):
    values = [np.array(own, float) for own in EXAMPLES[op]]
    arrays = [*values, *op.function()(*values)]
    assert not any(np.shares_memory(*pair) for pair in itertools.combinations(arrays, 2))
    for after, before in zip(values, EXAMPLES[op], strict=True):
        np.testing.assert_array_equal(after, before)


@pytest.mark.parametrize("back_end", ["python", "numba"])
def test_inputs_may_be_views_and_constants(back_end):
    def build(x):
        mixed = Mixture()(x.T, x[::-1].T)[0]
        return UnseenPart()(
            pt.specify_shape(x[:1, :1], (1, 1)).squeeze(), mixed - x[:, 1], WEIGHTS
        )[0]

    x, matrix = some(5, 2), pt.dmatrix()
    mixed = Mixture().function()(x.T.copy(), x[::-1].T.copy())[0]
    expected = UnseenPart().function()(np.array(x[0, 0]), mixed - x[:, 1], WEIGHTS)[0]
    found = pytensor.function([matrix], build(matrix), mode=BACK_ENDS[back_end])(x)
    assert found == pytest.approx(expected, rel=1e-12)


@every_op
def test_each_gradient_is_right_or_undefined(op):
    inputs, values, count = variables(op), EXAMPLES[op], op.differentiable
    check_gradient(lambda *own: op(*own, *values[count:], return_list=True)[0], values[:count])
    for data in inputs[count:]:
        with pytest.raises(NullTypeGradError):
            pytensor.grad(op(*inputs)[0].sum(), data)


@pytest.mark.parametrize("group", [None, GROUP])
def test_the_gradient_in_the_weights_is_undefined(group):
    weights, N = pt.dvector(), 90.0 if group is None else [40.0, 50.0]
    with pytest.raises(NullTypeGradError):
        pytensor.grad(unseen_log_likelihood(N, LOG_Q, weights, group).sum(), weights)


def test_groups_are_separate_populations_to_second_order():
    build = lambda N, log_q: unseen_log_likelihood(N, log_q, WEIGHTS, GROUP)
    values, mode = [np.array([9.0, 70.0]), LOG_Q], BACK_ENDS["python"]
    for g, together in enumerate(build(*values).eval(mode=mode)):
        alone = unseen_log_likelihood(values[0][g], LOG_Q[g == GROUP], WEIGHTS[g == GROUP])
        assert together == pytest.approx(alone.eval(mode=mode), rel=1e-13)
    for i in range(2):
        check_gradient(lambda *x, i=i: pytensor.grad((build(*x) ** 2).sum(), x[i]), values)
    check_back_end(build, values, "numba")


@pytest.mark.parametrize("back_end", ["python", "numba"])
def test_a_kernel_refuses_inputs_that_do_not_fit(back_end):
    inputs = variables(UnseenParts())
    function = pytensor.function(inputs, UnseenParts()(*inputs), mode=BACK_ENDS[back_end])
    for group in (GROUP[:4], GROUP + 1):
        with pytest.raises(ValueError, match=r"differ in length|not an index"):
            function([9.0, 40.0], LOG_Q, WEIGHTS, group)


def test_a_numpy_function_as_an_op():
    build = lambda x: Numerical(lambda y: np.sin(y).cumsum()[:3], smooth=True)(np.zeros(3), x)
    check_gradient(build, [some(4)])
    check_back_end(build, [some(4)], "numba")
    with pytest.raises(NullTypeGradError):
        pytensor.grad(Numerical(np.sin)(np.zeros(4), x := pt.dvector()).sum(), x)
