"""The likelihood of numbers of captures, as a potential."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_ops.counts import CountLogPmf
from custom_ops.kernels import Array
from custom_ops.kernels.counts import CountLaw
from pymc_capture.bayes.potentials import capture_likelihood, observed, per_row, row_weights
from pymc_capture.data.counts import check_counts, count_law
from pymc_capture.errors import DataError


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

    ``predictor``, ``w`` and ``alpha`` have one value, or one for each row.

    Examples
    --------
    >>> import pymc as pm, pymc_capture as pc
    >>> with pm.Model() as own:
    ...     N = pc.Abundance("N", seen=60)
    ...     _ = pc.count_likelihood("seen", N, pm.Normal("rate"), [1, 2, 3], weights=[40, 15, 5])
    >>> round(pc.fit_mle(own).N)
    114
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
    return count_potential(name, N, pt.stack(predictors), values, row_weights(weights, rows), law)


def count_potential(
    name: str, N: Any, predictors: TensorVariable, counts: Array, weights: Array, law: CountLaw
) -> TensorVariable:
    record, never_seen = (
        CountLogPmf(law)(predictors, y)[0] for y in (counts, np.zeros_like(counts))
    )
    potential = capture_likelihood(name, N, record, never_seen, weights=weights)
    potential.tag.multimodal = law.inflation is not None
    return potential
