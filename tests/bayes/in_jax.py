"""Tests that start JAX. Its threads make later forks unsafe, so test_jax.py runs them apart."""

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from ops.test_every_op import EXAMPLES, every_op, variables
from pytest import approx

import pymc_capture as pc
from validation.studies import whole_numbers

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore:There are not enough devices"
)


@every_op
def test_jax_gives_each_value_and_differentiates_it_as_pytensor_does(op):
    import jax
    from pymc.sampling.jax import get_jaxified_graph

    inputs, values = variables(op), [np.array(value, float) for value in EXAMPLES[op]]
    outputs = op(*inputs, return_list=True)[: op.differentiable_outputs]
    total = sum(pt.sin(output).sum() for output in outputs)
    wanted = [total, *pytensor.grad(total, inputs[: op.differentiable])]
    expected = pytensor.function(inputs, wanted, mode="FAST_COMPILE")(*values)
    function = get_jaxified_graph(inputs, [total])
    with_gradients = jax.value_and_grad(lambda *x: function(*x)[0], range(op.differentiable))
    value, gradients = jax.jit(with_gradients)(*values)
    for found, right in zip([value, *gradients], expected, strict=True):
        assert np.asarray(found) == approx(right, rel=1e-10)


@pytest.mark.parametrize("sampler", ["numpyro", "blackjax"])
def test_a_jax_sampler_agrees_with_the_fit(sampler, tmp_path):
    table = pd.DataFrame({"y": [1, 2, 3], "freq": [300, 120, 30]})
    model = pc.CountModel("y ~ 1", table, family="binomial", occasions=5, weights="freq")
    options = {"tune": 300, "chains": 2, "random_seed": 1, "progressbar": False}
    idata = model.sample(nuts_sampler=sampler, **options)
    assert pc.cross_check(model.fit(), idata).agree
    idata.to_netcdf(tmp_path / "posterior.nc")


def test_numpyro_samples_whole_numbers():
    rng = np.random.default_rng(1)
    sites = whole_numbers.removal(rng.poisson(2, 30), rng)
    draws = whole_numbers.sampled(sites, 2, 1000, nuts_sampler="numpyro", chains=1, tune=300)
    for name, (mean, sd) in whole_numbers.exact_posterior(sites, 2).items():
        assert draws[name].mean() == approx(mean, abs=0.2 * sd)
