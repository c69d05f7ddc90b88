"""The spatial likelihood in PyMC, with the activity centres summed out."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_ops.kernels import Array
from custom_ops.kernels.spatial import HAZARD_HALFNORMAL
from custom_ops.spatial import OverHabitat
from custom_ops.unseen import PoissonPart
from pymc_capture.bayes.inputs import log_of, per_row
from pymc_capture.bayes.observed import ObservedVariable, add_likelihood, drawn
from pymc_capture.bayes.potentials import Population
from pymc_capture.errors import DataError, warn
from pymc_capture.inference.predictors import linear
from pymc_capture.models.spatial.designs import Detection
from pymc_capture.models.spatial.drawing import occasion_counts
from pymc_capture.models.spatial.likelihood import LEAST_MISSED, SpatialLikelihood
from pymc_capture.models.spatial.model import SpatialModel
from pymc_capture.models.spatial.survey.habitat import SQUARE_METRES
from pymc_capture.tables.table import TableLike


def _log_sizes(likelihood: SpatialLikelihood, theta: Any) -> Any:
    """The log of each cell's hectares times its relative density, over all sessions."""
    habitat = likelihood.habitat
    hectares = [np.full(len(cells), cells.spacing**2 / SQUARE_METRES["ha"]) for cells in habitat]
    design = np.hstack([cells.density for cells in habitat])
    log_hectares = np.log(np.concatenate(hectares))
    return (
        log_hectares + linear(design.T, theta[likelihood.of_density])
        if len(design)
        else log_hectares
    )


def _log_total(logs: Any) -> Any:
    return np.logaddexp.reduce(logs) if isinstance(logs, np.ndarray) else pt.logsumexp(logs)


def log_intercept(likelihood: SpatialLikelihood, at_zero: Array, N: Any, theta: Any) -> Any:
    """The log density per hectare where the covariates of density are 0."""
    own = (at_zero * theta[likelihood.of_density]).sum() if len(at_zero) else 0
    return pt.log(N) + own - _log_total(_log_sizes(likelihood, theta))


def model_tensors(likelihood: SpatialLikelihood, theta: Any) -> tuple[Any, Any]:
    """Each animal's log-probability of its record and of never being seen, at a variable θ."""
    log_classes = -pt.softplus(pt.stack([theta[-1], -theta[-1]])) if likelihood.is_mixture else None
    coefficients = theta[None, likelihood.of_detection]
    return _tensors(likelihood, coefficients, _log_sizes(likelihood, theta), log_classes, False)


def _tensors(
    likelihood: SpatialLikelihood,
    coefficients: Any,
    log_sizes: Any,
    log_classes: Any,
    by_group: bool,
) -> tuple[Any, Any]:
    """Build the same from the coefficients of detection, which are one row or one ``by_group``."""
    log_shares, start = log_sizes - _log_total(log_sizes), 0
    groups = np.arange(len(likelihood.detection.offsets))
    records, seen = [], []
    for cells, planned, members in zip(
        likelihood.habitat, likelihood.plans, likelihood.members, strict=True
    ):
        record_group = np.tile(
            np.r_[likelihood.group[members], groups], likelihood.detection.classes
        )
        owners = by_group * planned.settings, by_group * record_group
        log_weights, start = log_shares[start : start + len(cells)], start + len(cells)
        over_habitat = OverHabitat(likelihood.shape)
        value = over_habitat(coefficients, log_weights, cells.places, *owners, *planned.plan)[0]
        value += planned.constants
        if log_classes is not None:
            half = len(record_group) // 2
            value = pt.logaddexp(value[:half] + log_classes[0], value[half:] + log_classes[1])
        records += [value[: len(members)]] * (len(members) > 0)
        seen.append(value[len(members) :])
    log_record, log_seen = records[0], seen[0]
    if len(seen) > 1:
        log_record = pt.concatenate(records)[np.argsort(np.concatenate(likelihood.members))]
        log_seen = pt.logsumexp(pt.stack(seen), axis=0)
    return log_record, pt.log1mexp(pt.minimum(log_seen, -LEAST_MISSED))[likelihood.group]


def spatial_likelihood(
    name: str,
    N: Any,
    g0: Any,
    sigma: Any,
    captures: TableLike,
    detectors: TableLike,
    *,
    density: Any = None,
    **options: Any,
) -> TensorVariable:
    """The likelihood of a spatial study, in a model of your own.

    The activity centres are summed out over the habitat, so there is no data augmentation.

    Parameters
    ----------
    N : the number of activity centres in the habitat
        By default it is their expected number, which may be any positive variable, such as density
        times area. With ``distribution="binomial"`` it is an Abundance.
    g0 : the chance of capture at a detector at the animal's centre, or λ0 for a hazard
    sigma : the scale of the detection function, in metres
        This and g0 may have a value for each animal, in the order of their first rows.
    captures, detectors : DataFrame or path
    density : for each row of the habitat, its density or any multiple of that
        By default it is the same everywhere. Without ``habitat``, the rows are those of
        ``pc.SpatialModel(captures, detectors).habitat``.
    **options
        Those of ``SpatialModel``, other than formulas and classes.

    Returns
    -------
    TensorVariable
        The whole log-likelihood, which has been added to the model.

    References
    ----------
    Borchers and Efford (2008). Biometrics 64, 377–385.

    Examples
    --------
    >>> import pymc as pm, pymc_capture as pc
    >>> captures, traps = pc.load_simulated_voles()
    >>> with pm.Model():
    ...     N = pm.LogNormal("N", 5, 1)
    ...     g0, sigma = pm.Beta("g0", 1, 1), pm.LogNormal("sigma", 3, 1)
    ...     pc.spatial_likelihood("voles", N, g0, sigma, captures, traps, buffer=80)
    voles
    """
    if refused := sorted(options.keys() & {"capture", "scale", "classes"}):
        raise DataError(
            f"spatial_likelihood takes no {refused[0]}=. Give g0 and sigma a value for each "
            "animal, or use SpatialModel(...).to_pymc()."
        )
    model = SpatialModel(captures, detectors, **options)
    for note in model.specification.notes:
        warn(note)
    likelihood, seen = model.specification.likelihood, round(model.specification.seen)
    level = log_of(g0)
    if likelihood.shape != HAZARD_HALFNORMAL:
        level -= pt.log1p(-pt.as_tensor(g0).astype(float))
    predictors = [level, log_of(sigma)]
    if by_animal := any(own.ndim for own in predictors):
        predictors = [
            per_row(own, seen, x) for own, x in zip(predictors, ("g0", "sigma"), strict=True)
        ]
    groups = seen if by_animal else 1
    detection = Detection.plain(likelihood.survey, groups)
    likelihood = replace(likelihood, detection=detection, group=np.arange(seen) % groups)
    coefficients = pt.stack(predictors, axis=-1).reshape((groups, 2))

    rows = np.concatenate([cells.rows for cells in likelihood.habitat])
    log_density: Any = np.zeros(len(rows))
    if density is not None:
        log_density = per_row(log_of(density), len(model.habitat), "density")[rows]
    log_sizes = _log_sizes(likelihood, None) + log_density
    log_record, log_never_seen = _tensors(likelihood, coefficients, log_sizes, None, by_animal)
    log_record = pt.specify_shape(log_record, (seen,))

    values = pt.as_tensor(model.specification.captures.astype(np.int64))
    draw = partial(_draw_counts, likelihood)
    records = ObservedVariable(values, drawn(values, draw, coefficients, pt.as_tensor(log_density)))
    if not likelihood.is_poisson:
        return Population.of(name, N, seen, None, None).add(
            name, log_record, log_never_seen, records
        )
    total = log_record.sum() + PoissonPart()(N, log_never_seen, np.ones(seen))[0]
    pointwise = log_record - pt.log1mexp(log_never_seen)
    return add_likelihood(name, total, pointwise, records, seen=seen)


def _draw_counts(
    likelihood: SpatialLikelihood, rng: np.random.Generator, predictors: Array, log_density: Array
) -> Array:
    """Draw the number of occasions on which each animal is caught, given that it is seen."""
    # The values drawn become designs, whose coefficients are all 1.
    ends = np.cumsum(list(map(len, likelihood.habitat)))
    habitat = [
        replace(cells, density=own[None])
        for cells, own in zip(likelihood.habitat, np.split(log_density, ends[:-1]), strict=True)
    ]
    detection = replace(likelihood.detection, design=np.array(predictors[..., None], order="C"))
    table = occasion_counts(replace(likelihood, detection=detection, habitat=habitat), np.ones(2))
    running = table.cumsum(axis=1)[likelihood.group]
    return (running <= running[:, -1:] * rng.random((len(running), 1))).sum(axis=1)
