"""fit_mle: the maximum likelihood fit of any PyMC model that has an Abundance."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from custom_ops.kernels import Array
from pymc_capture.bayes.optimizing.flat_model import FlatModel
from pymc_capture.bayes.optimizing.reported import reported
from pymc_capture.bayes.optimizing.sampler import ModelSampler
from pymc_capture.bayes.optimizing.two_step import (
    UNSCALED,
    has_two_steps,
    is_scalable,
    two_step_covariance,
)
from pymc_capture.bayes.sizes.tracing import is_whole, prior_inputs
from pymc_capture.contract import Description
from pymc_capture.errors import DataError
from pymc_capture.inference.differences import Differenced
from pymc_capture.inference.estimate import Estimate, Options, estimate_at
from pymc_capture.inference.likelihood import scattered_starts
from pymc_capture.inference.newton import Objective
from pymc_capture.inference.profile import global_maximum
from pymc_capture.inference.surface import Surface
from pymc_capture.results.fit import Fit, issue_warnings


def fit_mle(
    model: pm.Model | None = None,
    target: str | None = None,
    *,
    priors: bool = False,
    start: dict[str, Any] | None = None,
) -> Fit:
    """Maximize a PyMC model's likelihood: its potentials and its observed variables.

    Parameters
    ----------
    model : pm.Model, optional
        By default, the model of the enclosing ``with`` block.
    target : str, optional
        What ``fit.N`` is: an Abundance, one element such as "N[east]", or a Deterministic that
        rises with Abundances, such as their sum. By default the only Abundance, or the total.
    priors : bool
        Keep the priors, which gives the posterior mode. Jacobians are always left out.
    start : dict, optional
        Starting values of free variables, by name.

    Returns
    -------
    Fit
        Every free variable and scalar deterministic is one of its parameters.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> model = pc.CountModel("captures ~ age", pc.load_netherlands("age"), weights="freq")
    >>> round(pc.fit_mle(model.to_pymc()).N)
    7539
    """
    if not isinstance(model, pm.Model | None):
        raise DataError("fit_mle takes a pm.Model. For one of ours, use model.fit() or to_pymc().")
    flat = FlatModel(pm.modelcontext(model), priors, start)
    if priors and any(map(is_whole, flat.model.free_RVs)):
        raise DataError(
            "A discrete prior of N has no smooth mode. Leave priors=True out, or sample the model."
        )
    size, parameters = reported(flat, target)
    objective = Differenced(flat.with_gradient(flat.log_density()), flat.lower)
    # The package's likelihoods tag their potentials if they can have several maxima.
    multimodal = any(
        getattr(potential.tag, "multimodal", False) for potential in flat.model.potentials
    )
    scaled = is_scalable(flat)
    with np.errstate(all="ignore"):
        starts = _starts(flat, objective, size.link.origin, multimodal)
        surface = Surface(objective, flat.lower, flat.upper, starts, multimodal)
        maximum, profile = global_maximum(surface, size)
        quantities = [size, *parameters]
        covariance = partial(two_step_covariance, flat, maximum, quantities) if scaled else None
        options = Options("posterior mode" if priors else "full")
        advice = "Try fewer parameters, other values in start=, or priors=True."
        estimate = estimate_at(maximum, quantities, options, advice, profile, covariance)
    estimate.scaling = flat.model.potentials[0].tag.likelihood.scaling if scaled else None
    # The mean of a Poisson number does not start at the number seen, so its likelihood gives that.
    estimate.seen = sum(getattr(x.tag, "seen", 0) for x in flat.potentials) or estimate.seen
    estimate.free_parameters -= sum(getattr(x.tag, "predicts_size", False) for x in flat.potentials)
    if has_two_steps(flat) and not scaled:
        estimate.notes.append(UNSCALED)
    if not priors:
        estimate.notes += _random_effect_notes(flat.model, estimate)
    terms = flat.model.potentials + flat.model.observed_RVs
    names = ", ".join(term.name for term in terms if not getattr(term.tag, "internal", False))
    description = Description(f"a PyMC model of {names}")
    return issue_warnings(Fit(estimate, description, sampler=ModelSampler(flat.model)))


def _starts(
    flat: FlatModel, objective: Objective, seen: float, multimodal: bool
) -> Sequence[Array]:
    """The points from which to search for the maximum.

    The first is the model's initial point. The others are those that ``to_pymc`` left on its
    variables, or else seeded random points around the first.
    """
    first = objective(flat.start)
    if not first.finite:
        raise DataError(
            "The likelihood is not finite at the model's initial point. Check the data and each "
            "Abundance's seen, or give other values in start=."
        )
    # Each variable carries its part of every start, so the whole vectors are pieced together.
    starts = [flat.start]
    for block in flat.blocks:
        for i, values in enumerate(getattr(block.variable.tag, "starts", ()), 1):
            if i == len(starts):
                starts.append(flat.start.copy())
            starts[i][block.place] = values
    if len(starts) > 1:
        return starts
    free = np.isinf(flat.lower)  # Only the population sizes are bounded, and they stay put.
    # A unit along these axes changes a typical individual's linear predictor by about 1.
    values, axes = np.linalg.eigh(first.hessian[free][:, free])
    basis = np.zeros((len(free), len(values)))
    basis[free] = axes / np.sqrt(np.abs(values) / seen + 0.25)
    jumps = scattered_starts([np.zeros(len(values))], pairs=10 if multimodal else 3, spread=1.0)
    return [flat.start + basis @ jump for jump in jumps]


def _random_effect_notes(model: pm.Model, estimate: Estimate) -> list[str]:
    """A note on the random effects that become fixed without their priors, if any."""
    undetermined = {name.split("[")[0] for name in estimate.undetermined}
    effects = []
    for variable in model.free_RVs:
        if getattr(variable.tag, "internal", False):
            continue
        parents = set(ancestors(prior_inputs(variable))) & set(model.free_RVs)
        # In the non-centred form, the effects lose their scale and so lie along a ridge.
        if parents or (variable.ndim and variable.name in undetermined and len(undetermined) > 1):
            effects.append(variable.name)
    if not effects:
        return []
    mode = "" if any(map(is_whole, model.free_RVs)) else "; priors=True gives its mode"
    return [
        f"Leaving out the priors turns the random effects in {', '.join(effects)} into fixed "
        f"effects, with no pooling. To keep the hierarchy, sample the posterior{mode}."
    ]
