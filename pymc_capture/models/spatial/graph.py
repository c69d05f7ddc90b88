"""The probabilities of a spatial model as PyTensor graphs, with the activity centres summed out."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from custom_ops.kernels import Array
from custom_ops.places.spatial import OverHabitat
from pymc_capture.inference.predictors import linear
from pymc_capture.models.spatial.probabilities import LEAST_MISSED, RecordProbabilities
from pymc_capture.models.spatial.survey.habitat import SQUARE_METRES


def log_cell_sizes(model: RecordProbabilities, theta: Any) -> Any:
    """The log of each cell's hectares times its relative density, over all sessions."""
    habitat = model.habitat
    hectares = [np.full(len(cells), cells.spacing**2 / SQUARE_METRES["ha"]) for cells in habitat]
    design = np.hstack([cells.density for cells in habitat])
    log_hectares = np.log(np.concatenate(hectares))
    return log_hectares + linear(design.T, theta[model.of_density]) if len(design) else log_hectares


def _log_total(logs: Any) -> Any:
    return np.logaddexp.reduce(logs) if isinstance(logs, np.ndarray) else pt.logsumexp(logs)


def log_intercept(model: RecordProbabilities, at_zero: Array, N: Any, theta: Any) -> Any:
    """The log density per hectare where the covariates of density are 0."""
    own = (at_zero * theta[model.of_density]).sum() if len(at_zero) else 0
    return pt.log(N) + own - _log_total(log_cell_sizes(model, theta))


def model_tensors(model: RecordProbabilities, theta: Any) -> tuple[Any, Any]:
    """Each animal's log-probability of its record and of never being seen, at a variable θ."""
    log_classes = -pt.softplus(pt.stack([theta[-1], -theta[-1]])) if model.has_classes else None
    coefficients = theta[None, model.of_detection]
    return row_tensors(model, coefficients, log_cell_sizes(model, theta), log_classes, False)


def row_tensors(
    model: RecordProbabilities,
    coefficients: Any,
    log_sizes: Any,
    log_classes: Any,
    by_group: bool,
) -> tuple[Any, Any]:
    """Build the same from the coefficients of detection, which are one row or one ``by_group``."""
    log_shares, start = log_sizes - _log_total(log_sizes), 0
    groups = np.arange(len(model.detection.offsets))
    records, seen = [], []
    for cells, planned, members in zip(model.habitat, model.plans, model.members, strict=True):
        record_group = np.tile(np.r_[model.group[members], groups], model.detection.classes)
        owners = by_group * planned.settings, by_group * record_group
        log_weights, start = log_shares[start : start + len(cells)], start + len(cells)
        over_habitat = OverHabitat(model.shape, by_cell=not isinstance(log_weights, np.ndarray))
        value = over_habitat(coefficients, log_weights, cells.places, *owners, *planned.plan)[0]
        value += planned.constants
        if log_classes is not None:
            half = len(record_group) // 2
            value = pt.logaddexp(value[:half] + log_classes[0], value[half:] + log_classes[1])
        records += [value[: len(members)]] * (len(members) > 0)
        seen.append(value[len(members) :])
    log_record, log_seen = records[0], seen[0]
    if len(seen) > 1:
        log_record = pt.concatenate(records)[np.argsort(np.concatenate(model.members))]
        log_seen = pt.logsumexp(pt.stack(seen), axis=0)
    return log_record, pt.log1mexp(pt.minimum(log_seen, -LEAST_MISSED))[model.group]
