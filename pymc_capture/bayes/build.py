"""Turn any of the package's models into a PyMC model.

θ is the model's whitened parameter vector. Each parameter that users see is linear in θ on the
scale of its link. A point x of the direct fit is (log(1 + N − seen), θ).
"""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_ops.kernels import Array
from pymc_capture.bayes.interpreter import interpreted
from pymc_capture.bayes.laplace import PRIOR_SCALE, Laplace, Whitening
from pymc_capture.bayes.observed import add_observations
from pymc_capture.bayes.sizes.abundance import abundance
from pymc_capture.bayes.sizes.priors import is_discrete
from pymc_capture.bayes.sizes.tracing import is_whole
from pymc_capture.bayes.variables import check_precision, started
from pymc_capture.contract import Spatial, Specification
from pymc_capture.errors import DataError, EstimationError, quoted, warn
from pymc_capture.inference.estimate import Options
from pymc_capture.inference.predictors import linear
from pymc_capture.inference.quantities import Quantity

_FORWARD = {"identity": pt.as_tensor, "log": pt.log, "logit": pm.math.logit}
_INVERSE = {"log": pt.exp, "logit": pt.sigmoid}


def build(specification: Specification, priors: Mapping[str, Any] | str | None) -> pm.Model:
    """Build the PyMC model of a specification. This is what ``model.to_pymc`` does.

    Its free variables are N, each parameter that has a separate prior, the gaps between ordered
    latent classes, and the elements of θ that those leave undetermined. θ is assembled from them.
    """
    check_precision()
    try:
        maximum = specification.estimate(Options()).maximum
    except EstimationError as error:
        warn(f"{error} Any answer from this PyMC model rests on its priors.")
        maximum = None
    for note in specification.notes:
        warn(note)
    # Where the direct fit ended and where it began, for fit_mle to try too.
    starts = [maximum.point.x, *maximum.surface.starts] if maximum else []
    flat = isinstance(priors, str) and priors == "flat"
    given = _checked_priors({} if flat or priors is None else priors, specification.parameters)
    size, seen = specification.size, specification.least_size
    centre = specification.prior_centre()
    # A parameter's link is linear in θ, so its value and gradient at θ = 0 describe it fully.
    at_zero = {q.name: q.linked(np.zeros(size)) for q in specification.parameters}
    # A normal prior on log σ would put a plateau near σ = 0, on which the sampler diverges.
    scales = [q.name for q in specification.parameters if q.at_bottom and not flat]
    free_scales = [name for name in scales if at_zero[name].gradient.any()]  # not constrained
    chosen_priors = {**{name: pm.HalfNormal.dist(PRIOR_SCALE) for name in free_scales}, **given}
    with_prior = [
        quantity for quantity in specification.parameters if quantity.name in chosen_priors
    ]
    prior_rows = [at_zero[quantity.name].gradient for quantity in with_prior]
    remaining, independent = _remaining_elements([*prior_rows, *specification.ordering], size)
    for quantity, usable in zip(with_prior, independent, strict=False):
        if not usable:
            raise DataError(f"{quantity.name!r} is fixed by the constraints and the other priors.")
    # A gap between classes that the separate priors already determine needs no variable.
    ordering = list(compress(specification.ordering, independent[len(with_prior) :]))
    # The rows take θ to the free variables, in the order in which those are stacked below.
    rows = np.array([*np.eye(size)[remaining], *prior_rows, *ordering]).reshape(size, size)
    to_theta = np.linalg.inv(rows)
    terms = [q.name for q in specification.parameters if q.link.name == "identity"]

    with pm.Model(coords={"term": terms} if terms else None, model=None) as model:
        laplace = Laplace.of(maximum, seen, centre) if maximum and not flat else None
        start = maximum.point.x if maximum else None
        if laplace:
            start = laplace.mode
        prior = chosen_priors.get("N", "flat" if flat else "reciprocal")
        guess = None if start is None else seen + np.expm1(max(start[0], 1e-6))
        N = abundance("N", seen, prior, _start_if_allowed(prior, guess))
        free_blocks = []
        if remaining:
            prior_mean = None if flat else centre
            # The sampler reads a whole N off θ, so θ cannot be measured against it.
            unseen = None if is_whole(N) else N - seen
            free_blocks.append(
                _add_standardized(prior_mean, remaining, unseen, start, starts, laplace)
            )
        for quantity in with_prior:
            label = f"coefficient {quantity.name}" if quantity.name in terms else quantity.name
            prior = chosen_priors[quantity.name]
            guess = None if start is None else quantity.at(start)
            variable = started(_variable_name(label), prior, _start_if_allowed(prior, guess))
            # Reports skip internal variables. This one appears in "coefficients" instead.
            variable.tag.internal = quantity.name in terms
            value = _FORWARD[quantity.link.name](variable) - at_zero[quantity.name].value
            free_blocks.append(value[None])
        if ordering:
            free_blocks.append(_add_class_gaps(np.array(ordering), flat, start, starts))
        if len(remaining) < size:
            theta = linear(to_theta, pt.concatenate(free_blocks))
        else:  # All of θ has the default prior, so to_theta is the identity.
            theta = free_blocks[0] if size else pt.as_tensor(np.zeros(0))

        def linked(names: Sequence[str]) -> TensorVariable:
            """These parameters on their links' scales, as a vector that depends on θ."""
            matrix = np.array([at_zero[name].gradient for name in names])
            return linear(matrix, theta) + np.array([at_zero[name].value for name in names])

        if terms:
            pm.Deterministic("coefficients", linked(terms), dims="term")
        for quantity in specification.parameters:
            if quantity.name not in terms and quantity.name not in chosen_priors:
                value = _INVERSE[quantity.link.name](linked([quantity.name])[0])
                pm.Deterministic(quantity.name, value)
        for name, graph in specification.derived_graphs(N, theta).items():
            pm.Deterministic(name, graph)
        if isinstance(specification, Spatial):
            pm.Deterministic("density", N / specification.hectares).tag.repeats_size = True
        if size:
            pm.Deterministic("whitened", theta).tag.internal = True
        add_observations("captures", specification, N, theta)
        if specification.predicts_size and not flat:
            # The model's own prior of N takes the place of 1/N. A prior of the user's adds to it.
            own = specification.size_prior(N, theta) + (0 if "N" in given else pt.log(N))
            vars(pm.Potential("N_prior", own).tag).update(internal=True, is_prior=True)
    return model


def _add_standardized(
    centre: Any,
    remaining: list[int],
    unseen: Any,
    start: Any,
    starts: list,
    laplace: Laplace | None,
) -> TensorVariable:
    """Add the elements of θ that have the default prior, and return them.

    ``remaining`` says which elements those are. Their prior is normal about ``centre``, or flat if
    that is None.

    N and the intercept are strongly correlated. So the free variable is θ minus its regression on
    log(1 + N − seen), with a prior that is shifted to match, and the sampler sees it whitened. This
    changes the coordinates, but not the model. With None for ``unseen``, θ is only whitened.
    """
    options = {}
    shift: Any = 0.0
    if laplace is not None:
        slope, factor = laplace.given_size(remaining)
        if unseen is None:
            factor = laplace.marginal(remaining)
        else:
            shift = slope * (pt.log1p(unseen) - laplace.mode[0])
        options["default_transform"] = Whitening(laplace.mode[1:][remaining], factor)
    if centre is None:
        prior = pm.Flat.dist(shape=len(remaining))
    else:
        prior = pm.Normal.dist(centre[remaining] - shift, PRIOR_SCALE, shape=len(remaining))
    variable = started(
        "standardized", prior, None if start is None else start[1:][remaining], **options
    )
    variable.tag.internal = variable.tag.untransformed = True
    variable.tag.starts = [x[1:][remaining] for x in starts]
    return variable + shift


def _start_if_allowed(prior: Any, value: float | None) -> float | None:
    """A proposed starting value, or None if the prior all but rules it out."""
    if value is None or not isinstance(prior, TensorVariable):
        return value
    nearest = round(value) if is_discrete(prior) else value
    return value if interpreted([], pm.logp(prior, nearest))() > -50 else None


def _add_class_gaps(
    ordering: Array, flat: bool, start: Array | None, starts: list
) -> TensorVariable:
    """Add the positive contrasts of θ that keep latent classes in order, and return them."""

    def gaps(x: Array) -> Array:
        """The contrasts at a point of the direct fit, kept away from their bound of 0."""
        return np.maximum(ordering @ x[1:], 0.01)

    if flat:
        prior = pm.HalfFlat.dist(shape=len(ordering))
    else:
        prior = pm.HalfNormal.dist(PRIOR_SCALE, shape=len(ordering))
    variable = started("class_gaps", prior, None if start is None else gaps(start))
    variable.tag.internal = True
    # fit_mle moves a positive variable on the log scale.
    variable.tag.starts = [np.log(gaps(x)) for x in starts]
    return variable


def _checked_priors(priors: Any, parameters: Sequence[Quantity]) -> Mapping[str, Any]:
    """Check that ``priors`` maps names of the model's parameters to usable distributions."""
    if not isinstance(priors, Mapping):
        raise DataError('priors must be None, "flat", or a dict from names to distributions.')
    known = ["N", *(quantity.name for quantity in parameters)]
    for name, prior in priors.items():
        if name not in known:
            raise DataError(f"priors names {name!r}, but the model has {quoted(known, 20)}.")
        usable = isinstance(prior, TensorVariable) and prior.owner and "float" in prior.dtype
        if name != "N" and not (usable and prior.ndim == 0):
            raise DataError(
                f"The prior of {name!r} must be a continuous scalar distribution made with "
                ".dist(), such as pm.Normal.dist(0, 1)."
            )
    return priors


def _remaining_elements(rows: Sequence[Array], size: int) -> tuple[list[int], list[bool]]:
    """Find the elements of θ that stay free once these linear functions of θ are given.

    Each row is one function. By Gaussian elimination it takes the place of one element, unless it
    depends on the earlier rows. Returns the elements that are left, and whether each row was
    independent.
    """
    remaining, independent = list(range(size)), []
    reduced = np.array([row / (np.abs(row).max() or 1) for row in rows])
    for i, row in enumerate(reduced):
        used = np.flatnonzero(np.abs(row) > 1e-10)
        independent.append(len(used) > 0)
        if len(used):
            # Whitening is triangular, so the first element that a coefficient depends on is the one
            # that stands for it.
            remaining.remove(used[0])
            reduced[i + 1 :] -= np.outer(reduced[i + 1 :, used[0]] / row[used[0]], row)
    return remaining, independent


def _variable_name(label: str) -> str:
    """Make a label usable as the name of a PyMC variable.

    netCDF reserves "/" for paths, and PyMC reserves "::" for nested models.
    """
    return label.replace("/", " over ").replace("::", ":")
