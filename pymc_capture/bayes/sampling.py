"""Sample a model's posterior, and add what ArviZ needs to check and compare it."""

import json
import re
from importlib.util import find_spec
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from custom_ops.kernels import Array
from pymc_capture.bayes.arviz_versions import (
    divergences,
    group,
    group_names,
    rhat_and_ess,
    set_group,
)
from pymc_capture.bayes.build import build
from pymc_capture.contract import Observations, Specification
from pymc_capture.errors import DataError, quoted, warn

MOST_POINTWISE_CELLS = 100_000_000  # draws × observations
LARGEST_RHAT = 1.01


def sample(
    specification: Specification, priors: Any, pointwise: bool | None, **options: Any
) -> Any:
    """Sample the posterior of one of the package's models. This is what ``model.sample`` does.

    ``pointwise`` says whether to add each observation's log-likelihood and predictive draws; None
    adds them unless they would take too much memory. ``options`` go to ``pm.sample``.
    """
    if isinstance(priors, str) and priors == "flat":
        raise DataError('With priors="flat" the posterior may not exist. Leave priors out.')
    sampler = options.get("nuts_sampler")
    if sampler in ("numpyro", "blackjax") and find_spec(sampler) is None:
        raise DataError(f'{sampler} is not installed. Install pymc-capture with the extra "jax".')
    options = with_random_seed(options)
    model = build(specification, priors)
    observations = specification.observations()
    shown = [v.name for v in model.unobserved_RVs if not getattr(v.tag, "internal", False)]
    # PyMC needs every free variable to draw predictions from this posterior.
    kept = [*shown, *(v.name for v in model.free_RVs if v.name not in shown)]
    if (asked := options.pop("var_names", None)) is not None:
        asked = [asked] if isinstance(asked, str) else list(asked)
        if unknown := [name for name in asked if name not in kept]:
            raise DataError(f"var_names has {quoted(unknown)}, but the model has {quoted(kept)}.")
        kept = asked
    idata = pm.sample(model=model, **_defaults(model, options) | options)

    posterior = group(idata, "posterior")
    sizes = posterior["N"].to_numpy()  # (chains, draws)
    # The parameter vector θ, as (chains, draws, elements). A model may have N alone.
    thetas = posterior["whitened"].to_numpy() if specification.size else np.empty((*sizes.shape, 0))
    set_group(idata, "posterior", posterior[kept])
    coords = {observations.unit: np.asarray(observations.labels)}
    observed: np.ndarray = observations.values.astype(_whole_type(observations))
    data = xr.Dataset({"captures": (observations.unit, observed)}, coords)
    set_group(idata, "observed_data", data)
    cells = sizes.size * len(observed)
    # A cell takes 12 bytes: 8 for its log-likelihood and 4 for its predictive draw.
    if pointwise is None and cells > MOST_POINTWISE_CELLS:
        warn(
            f"The pointwise log-likelihood and the predictive draws would take {12e-9 * cells:.1f} "
            "GB, so they were left out. Draw fewer, or ask for them with pointwise=True."
        )
    elif pointwise is not False:
        rng = np.random.default_rng(options.get("random_seed"))
        log_likelihood = np.empty((*sizes.shape, len(observed)))
        replicated = np.empty(log_likelihood.shape, observed.dtype)
        can_draw = _can_draw(observations, sizes.flat[0], np.array(thetas[0, 0]))
        for draw in np.ndindex(sizes.shape):
            N, theta = float(sizes[draw]), np.array(thetas[draw])
            log_likelihood[draw] = observations.log_likelihood(N, theta)
            replicated[draw] = observations.replicate(N, theta, rng) if can_draw else 0
        coords |= {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}
        dims = ("chain", "draw", observations.unit)
        set_group(idata, "log_likelihood", xr.Dataset({"captures": (dims, log_likelihood)}, coords))
        if can_draw:
            predictive = xr.Dataset({"captures": (dims, replicated)}, coords)
            set_group(idata, "posterior_predictive", predictive)
    for name in group_names(idata):
        set_group(idata, name, _storable(group(idata, name)))
    idata.attrs = _storable(xr.Dataset(attrs=idata.attrs)).attrs
    _check_mixing(posterior[shown], divergences(idata))
    _check_tail(sizes.ravel())
    return idata


def _whole_type(observations: Observations) -> type:
    """The smaller type of whole number, unless a predictive draw might overflow it."""
    return np.int32 if observations.values.max() < 1e8 else np.int64


def _can_draw(observations: Observations, N: float, theta: Array) -> bool:
    """Whether the model can simulate new observations. If it cannot, warn with the reason."""
    try:
        observations.replicate(N, theta, np.random.default_rng(0))
    except DataError as reason:
        warn(f"The predictive draws were left out. {reason}")
        return False
    return True


def _defaults(model: pm.Model, options: dict[str, Any]) -> dict[str, Any]:
    """The default arguments of ``pm.sample``, given the model and the user's options."""
    # With inflation or latent classes, the posterior bends as a parameter nears its boundary.
    curved = any(getattr(potential.tag, "multimodal", False) for potential in model.potentials)
    defaults: dict[str, Any] = {"chains": 4, "compute_convergence_checks": False}
    # These choose one of PyMC's own samplers, which nutpie would ignore or refuse.
    pymc_only = options.keys() & {"step", "init", "mp_ctx", "callback", "nuts", "initvals"}
    defaults["nuts_sampler"] = "nutpie" if _has_nutpie() and not pymc_only else "pymc"
    if not options.keys() & {"step", "nuts", "nuts_sampler_kwargs"}:
        defaults["target_accept"] = 0.99 if curved else 0.95
    defaults["draws"] = 3000 if curved else 1000
    return defaults


def _has_nutpie() -> bool:
    """Whether nutpie can be imported, and is new enough for this package and for PyMC."""
    try:
        import nutpie
    except ImportError:
        return False
    version = tuple(map(int, re.findall(r"\d+", nutpie.__version__)[:3]))
    return version >= getattr(pm.sampling.mcmc, "NUTPIE_MIN_VERSION", (0, 16))


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """A copy of the dataset that netCDF can save.

    Samplers leave Python objects in their statistics and attributes. Such statistics are dropped,
    and such attributes are turned into JSON.
    """
    dataset = dataset.drop_vars([name for name in dataset if dataset[name].dtype == object])
    dataset.attrs = {name: _as_attribute(value) for name, value in dataset.attrs.items()}
    return dataset


def _as_attribute(value: Any) -> Any:
    """A value that netCDF can store. Lists of names stay lists, as ArviZ reads ``sample_dims``."""
    if isinstance(value, list | tuple) and value and all(isinstance(x, str) for x in value):
        return list(value)
    is_plain = isinstance(value, str | int | float | np.number) and not isinstance(value, bool)
    return value if is_plain else json.dumps(value, default=str)


def _check_mixing(posterior: xr.Dataset, diverged: int) -> None:
    """Warn if R-hat, an effective sample size or a divergence makes the draws unreliable."""
    draws = np.concatenate([np.atleast_3d(v.to_numpy()) for v in posterior.values()], axis=2)
    # A constant has no R-hat, so it is left out. If nothing varies, the chains are stuck.
    varying = [chains for chains in np.moveaxis(draws, 2, 0) if np.ptp(chains) > 0]
    rhats, effective_sizes = np.array(
        [rhat_and_ess(chains) for chains in varying] or [(np.inf, 0)]
    ).T
    # The comparisons are negated so that a NaN counts as a fault.
    faults = {
        f"R-hat is {rhats.max():.3f}": not rhats.max() < LARGEST_RHAT,
        f"one effective sample size is {effective_sizes.min():.0f}": not effective_sizes.min()
        >= 400,
        f"there were {diverged} divergences": diverged > 0,
    }
    if problems := [text for text, occurred in faults.items() if occurred]:
        warn(
            f"Do not rely on this posterior: {', and '.join(problems)}. Draw more, or raise "
            "target_accept. If that does not help, the data cannot support this model: simplify "
            "it, or give N a proper prior."
        )


def _check_tail(sizes: Array) -> None:
    """Warn if the upper limit of N, among these draws of it, depends heavily on the prior."""
    upper = np.quantile(sizes, 0.975)
    # Weighting each draw by N turns the prior 1/N into a flat one.
    flatter = np.quantile(sizes, 0.975, weights=sizes, method="inverted_cdf")
    if flatter - sizes.min() > 2 * (upper - sizes.min()):
        warn(
            f"The posterior's upper limit of N, {upper:,.0f}, rests on the prior: a flatter one "
            "would at least double the number unseen. The data cannot rule out a much larger "
            "population under this model. Simplify it, or give N a prior that you can defend."
        )


def with_random_seed(options: dict[str, Any]) -> dict[str, Any]:
    """Pass ``seed``, as the rest of the package calls it, to PyMC as ``random_seed``."""
    options = dict(options)
    if "seed" in options:
        options["random_seed"] = options.pop("seed")
    return options
