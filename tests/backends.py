"""Checks that every Op's tests share."""

import arviz as az
import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.compile.mode import Mode
from pytensor.gradient import verify_grad

from pymc_capture.bayes.interpreter import interpreted

# Warnings are errors in these tests, so a fall-back to Numba's object mode fails them.
BACK_ENDS = {
    "python": Mode("py", "fast_compile"),
    "c": Mode("cvm", "fast_compile"),
    "numba": Mode("numba", "fast_compile"),
}


def value_and_gradients(build, values, back_end):
    """Σ build(*inputs) and its gradient in each input, compiled for a back end."""
    inputs = [pt.tensor(dtype="float64", shape=(None,) * np.ndim(value)) for value in values]
    total = build(*inputs).sum()
    outputs = [total, *pytensor.grad(total, inputs)]
    return pytensor.function(inputs, outputs, mode=BACK_ENDS[back_end])(*values)


def check_back_end(build, values, back_end):
    """A compiled back end gives what the Python one gives."""
    expected = value_and_gradients(build, values, "python")
    for got, wanted in zip(value_and_gradients(build, values, back_end), expected, strict=True):
        assert np.isfinite(wanted).all()
        np.testing.assert_allclose(got, wanted, rtol=1e-10, atol=1e-12)


def check_gradient(build, values):
    values = [np.asarray(value, dtype=float) for value in values]
    with pytensor.config.change_flags(cxx=""):
        verify_grad(build, values, rng=np.random.default_rng(0), mode=BACK_ENDS["python"])


def check_derivatives(objective, x, step=1e-5, tolerance=1e-6):
    """An objective's gradient and Hessian agree with central differences."""
    point = objective(x)
    pairs = [(objective(x + move), objective(x - move)) for move in step * np.eye(len(x))]
    gradient = [(up.value - down.value) / (2 * step) for up, down in pairs]
    hessian = [(up.gradient - down.gradient) / (2 * step) for up, down in pairs]
    for exact, numeric in ((point.gradient, gradient), (point.hessian, hessian)):
        np.testing.assert_allclose(exact, numeric, atol=tolerance * (1 + np.abs(exact).max()))


def without_compiling():
    """Within this block PyMC runs its graphs through NumPy, which suits a few hundred calls."""
    return pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")


def posterior_of(**draws):
    """One chain of these draws, in ArviZ's container."""
    posterior = {name: np.asarray(values, dtype=float)[None] for name, values in draws.items()}
    if az.__version__ < "1":
        return az.from_dict(posterior=posterior)
    return az.from_dict({"posterior": posterior})


def log_density(model, **values):
    """Each term of a model at values on the user's scale, without Jacobians."""
    plain = remove_value_transforms(model)
    terms = plain.basic_RVs + plain.potentials
    function = interpreted(plain.value_vars, [own.sum() for own in plain.logp(terms, sum=False)])
    heights = function(*(np.asarray(values[own.name], float) for own in plain.value_vars))
    return {term.name: float(height) for term, height in zip(terms, heights, strict=True)}
