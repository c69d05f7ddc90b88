"""The spatial likelihood in a PyMC model of the user's own."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_ops.kernels import Array
from custom_ops.kernels.spatial import HAZARD_HALFNORMAL
from custom_ops.unseen import PoissonPart
from pymc_capture.bayes.inputs import log_of, per_row
from pymc_capture.bayes.observed import ObservedVariable, add_likelihood, drawn
from pymc_capture.bayes.potentials import Population
from pymc_capture.errors import DataError, warn
from pymc_capture.models.spatial.designs import Detection
from pymc_capture.models.spatial.drawing import occasion_counts
from pymc_capture.models.spatial.graph import log_cell_sizes, row_tensors
from pymc_capture.models.spatial.likelihood import SpatialLikelihood
from pymc_capture.models.spatial.model import SpatialModel
from pymc_capture.tables.table import TableLike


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
    log_sizes = log_cell_sizes(likelihood, None) + log_density
    log_record, log_never_seen = row_tensors(likelihood, coefficients, log_sizes, None, by_animal)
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
