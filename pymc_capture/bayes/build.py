"""Turn any of the package's models into a PyMC model."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_ops.kernels import Array
from pymc_capture.bayes.abundance import abundance
from pymc_capture.bayes.interpreter import interpreted
from pymc_capture.bayes.laplace import PRIOR_SCALE, Laplace, Whitening
from pymc_capture.bayes.observed import add_observations
from pymc_capture.bayes.variables import check_precision, started
from pymc_capture.contract import Specification
from pymc_capture.errors import DataError, EstimationError, quoted, warn
from pymc_capture.inference.estimate import Options
from pymc_capture.inference.predictors import linear
from pymc_capture.inference.quantities import Quantity

_FORWARD = {"identity": pt.as_tensor, "log": pt.log, "logit": pm.math.logit}
_INVERSE = {"log": pt.exp, "logit": pt.sigmoid}


def build(specification: Specification, priors: Mapping[str, Any] | str | None) -> pm.Model:
    """The free variables are N, the parameters with priors of their own, and the rest of θ.

    The parameters are linear in θ on their links' scales.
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
    chosen = _checked({} if flat or priors is None else priors, specification.parameters)
    # A normal prior on log σ would put a plateau near σ = 0, on which the sampler diverges.
    scales = [q.name for q in specification.parameters if q.at_bottom and not flat]
    chosen = {**{name: pm.HalfNormal.dist(PRIOR_SCALE) for name in scales}, **chosen}
    size, seen, centre = specification.size, specification.seen, specification.prior_centre()
    at_zero = {q.name: q.linked(np.zeros(size)) for q in specification.parameters}
    own = [quantity for quantity in specification.parameters if quantity.name in chosen]
    own_rows = [at_zero[quantity.name].gradient for quantity in own]
    rest, independent = _remaining([*own_rows, *specification.ordering], size)
    for quantity, usable in zip(own, independent, strict=False):
        if not usable:
            raise DataError(f"{quantity.name!r} is fixed by the constraints and the other priors.")
    ordering = list(compress(specification.ordering, independent[len(own) :]))
    to_theta = np.linalg.inv(np.array([*np.eye(size)[rest], *own_rows, *ordering]))
    terms = [q.name for q in specification.parameters if q.link.name == "identity"]

    with pm.Model(coords={"term": terms} if terms else None, model=None) as model:
        laplace = Laplace.of(maximum, seen, centre) if maximum and not flat else None
        start = laplace.mode if laplace else maximum.point.x if maximum else None
        prior = chosen.get("N", "flat" if flat else "reciprocal")
        guess = None if start is None else seen + np.expm1(max(start[0], 1e-6))
        N = abundance("N", seen, prior, _if_allowed(prior, guess))
        parts = (
            [_standardized(None if flat else centre, rest, N - seen, start, starts, laplace)]
            if rest
            else []
        )
        for quantity in own:
            label = f"coefficient {quantity.name}" if quantity.name in terms else quantity.name
            prior, guess = chosen[quantity.name], None if start is None else quantity.at(start)
            variable = started(_safe(label), prior, _if_allowed(prior, guess))
            variable.tag.internal = quantity.name in terms
            value = _FORWARD[quantity.link.name](variable) - at_zero[quantity.name].value
            parts.append(value[None])
        parts += [_class_gaps(np.array(ordering), flat, start, starts)] if ordering else []
        theta = linear(to_theta, pt.concatenate(parts)) if len(rest) < size else parts[0]

        def linked(names: Sequence[str]) -> TensorVariable:
            matrix = np.array([at_zero[name].gradient for name in names])
            return linear(matrix, theta) + np.array([at_zero[name].value for name in names])

        if terms:
            pm.Deterministic("coefficients", linked(terms), dims="term")
        for quantity in specification.parameters:
            if quantity.name not in terms and quantity.name not in chosen:
                value = _INVERSE[quantity.link.name](linked([quantity.name])[0])
                pm.Deterministic(quantity.name, value)
        pm.Deterministic("whitened", theta).tag.internal = True
        add_observations("captures", specification, N, theta)
    return model


def _standardized(
    centre: Any, rest: list[int], unseen: Any, start: Any, starts: list, laplace: Laplace | None
) -> TensorVariable:
    """The elements of θ that have the default prior, or without a centre a flat one.

    N and the intercept are strongly correlated. So the variable is θ less its regression on N,
    with a prior that moves to match, and the sampler sees it whitened. The model is the same.
    """
    options = {}
    shift: Any = 0.0
    if laplace is not None:
        slope, factor = laplace.given_size(rest)
        shift = slope * (pt.log1p(unseen) - laplace.mode[0])
        options["default_transform"] = Whitening(laplace.mode[1:][rest], factor)
    if centre is None:
        prior = pm.Flat.dist(shape=len(rest))
    else:
        prior = pm.Normal.dist(centre[rest] - shift, PRIOR_SCALE, shape=len(rest))
    variable = started("standardized", prior, None if start is None else start[1:][rest], **options)
    variable.tag.internal = variable.tag.untransformed = True
    variable.tag.starts = [x[1:][rest] for x in starts]
    return variable + shift


def _if_allowed(prior: Any, value: float | None) -> float | None:
    """The value, if a sampler can start there: the prior must not all but rule it out."""
    if value is None or not isinstance(prior, TensorVariable):
        return value
    return value if interpreted([], pm.logp(prior, value))() > -50 else None


def _class_gaps(ordering: Array, flat: bool, start: Array | None, starts: list) -> TensorVariable:
    def gaps(x: Array) -> Array:
        return np.maximum(ordering @ x[1:], 0.01)

    if flat:
        prior = pm.HalfFlat.dist(shape=len(ordering))
    else:
        prior = pm.HalfNormal.dist(PRIOR_SCALE, shape=len(ordering))
    variable = started("class_gaps", prior, None if start is None else gaps(start))
    variable.tag.internal = True
    variable.tag.starts = [np.log(gaps(x)) for x in starts]
    return variable


def _checked(priors: Any, parameters: Sequence[Quantity]) -> Mapping[str, Any]:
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


def _remaining(rows: Sequence[Array], size: int) -> tuple[list[int], list[bool]]:
    """The elements of θ that are left when each row takes one, and which rows could take one.

    Whitening is triangular, so a coefficient's own element is the first that it depends on.
    """
    rest, independent = list(range(size)), []
    reduced = np.array([row / (np.abs(row).max() or 1) for row in rows])
    for i, row in enumerate(reduced):
        used = np.flatnonzero(np.abs(row) > 1e-10)
        independent.append(len(used) > 0)
        if len(used):
            rest.remove(used[0])
            reduced[i + 1 :] -= np.outer(reduced[i + 1 :, used[0]] / row[used[0]], row)
    return rest, independent


def _safe(label: str) -> str:
    """netCDF keeps "/" for paths, and PyMC keeps "::" for nested models."""
    return label.replace("/", " over ").replace("::", ":")
