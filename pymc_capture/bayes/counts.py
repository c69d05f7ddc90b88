"""The likelihood of numbers of captures, as a potential."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_ops.counts import CountLogPmf, LogNeverComplete
from pymc_capture.bayes.potentials import (
    capture_likelihood,
    check_seen,
    observed,
    per_row,
    row_weights,
)
from pymc_capture.data.counts import check_counts, count_law
from pymc_capture.errors import DataError, warn
from pymc_capture.inference.predictors import Predictors
from pymc_capture.models.counts.completeness import Completeness
from pymc_capture.models.counts.study import CountStudy
from pymc_capture.models.counts.two_step import TwoStepStudy


def count_likelihood(
    name: str,
    N: Any,
    predictor: Any,
    counts: Any,
    *,
    family: str = "poisson",
    occasions: int | None = None,
    inflation: str | None = None,
    w: Any = None,
    alpha: Any = None,
    weights: Any = None,
    missing: Completeness | None = None,
) -> TensorVariable:
    """The full empirical likelihood of CountModel, as a potential in a model of your own.

    Parameters
    ----------
    N : the population size, usually an Abundance
    predictor : the log of the mean count; in the binomial family, the logit of capture
    counts : each seen individual's number of captures
    w : with ``inflation``, the share that is not inflated, between 0 and 1
    alpha : in the negative binomial family, α in the variance μ + μ²/α
    weights : the number of individuals in each row, if not 1
    missing : with missing covariates, step one. The rows here are then its complete ones.

    ``predictor``, ``w`` and ``alpha`` have one value, or one for each row.

    Examples
    --------
    >>> import pymc as pm, pymc_capture as pc
    >>> with pm.Model() as own:
    ...     N = pc.Abundance("N", seen=60)
    ...     _ = pc.count_likelihood("seen", N, pm.Normal("rate"), [1, 2, 3], weights=[40, 15, 5])
    >>> round(pc.fit_mle(own).N)
    113
    """
    law = count_law(family, inflation, occasions)
    table, values = observed(counts, "counts")
    check_counts(table, "counts", values, law)
    if (alpha is None) == bool(law.family.shapes):
        raise DataError('Give alpha with family="negative_binomial", and with no other family.')
    if (w is None) != (inflation is None):
        raise DataError('Give w and inflation ("ztoi" or "oizt") together, or neither.')
    rows = len(values)
    predictors = [per_row(predictor, rows, "predictor")]
    if alpha is not None:
        predictors.append(per_row(pt.log(pt.as_tensor(alpha).astype(float)), rows, "alpha"))
    if w is not None:
        w = pt.as_tensor(w).astype(float)
        predictors.append(per_row(pt.log(w) - pt.log1p(-w), rows, "w"))
    # The predictors of a user's model are tensors, so the study's own stay empty.
    parts = (law, Predictors([], [], []), values, row_weights(weights, rows))
    if missing is None or missing.complete.all():
        return count_potential(name, N, pt.stack(predictors), CountStudy(*parts))
    if not (np.array_equal(missing.counts, values) and np.array_equal(missing.weights, parts[3])):
        raise DataError("With missing=, give the rows where missing.complete is true, in order.")
    for note in missing.notes:
        warn(note)
    study = TwoStepStudy(*parts, missing.chances(law), missing.seen)
    return count_potential(name, N, pt.stack(predictors), study)


def count_potential(
    name: str, N: Any, predictors: TensorVariable, study: CountStudy
) -> TensorVariable:
    record = CountLogPmf(study.law)(predictors, study.counts)[0]
    if isinstance(study, TwoStepStudy):
        check_seen(N, study.seen)
        never_seen = LogNeverComplete(study.law)(predictors, study.chances.complete)[0]
    else:
        never_seen = CountLogPmf(study.law)(predictors, np.zeros_like(study.counts))[0]
    potential = capture_likelihood(name, N, record, never_seen, weights=study.weights)
    potential.tag.multimodal = study.multimodal
    if study.two_step:
        potential.tag.two_step = (study, predictors)
    return potential
