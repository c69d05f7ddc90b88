"""The likelihood of numbers of captures, as a potential."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_ops.kernels.families import FAMILIES
from pymc_capture.bayes.potentials import check_size, observed, per_row, row_weights
from pymc_capture.data.counts import check_counts, count_law
from pymc_capture.errors import DataError, quoted, warn
from pymc_capture.inference.predictors import Predictors
from pymc_capture.models.counts.completeness import Completeness
from pymc_capture.models.counts.likelihood import CountLikelihood
from pymc_capture.models.counts.two_step import TwoStepLikelihood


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

    Returns
    -------
    TensorVariable
        The potential, which has been added to the model.

    References
    ----------
    Liu, Li, Liu and Zhang (2022). Biometrical Journal, equation 3.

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
        shaped = quoted(name for name, own in FAMILIES.items() if own.shapes)
        raise DataError(f"Give alpha with the family {shaped}, and with no other.")
    if (w is None) != (inflation is None):
        raise DataError("Give w and inflation together, or neither.")
    rows = len(values)
    predictors = [per_row(predictor, rows, "predictor")]
    if alpha is not None:
        predictors.append(per_row(pt.log(pt.as_tensor(alpha).astype(float)), rows, "alpha"))
    if w is not None:
        w = pt.as_tensor(w).astype(float)
        predictors.append(per_row(pt.log(w) - pt.log1p(-w), rows, "w"))
    parts = (law, GivenPredictors([], [], []), values, row_weights(weights, rows))
    likelihood = CountLikelihood(*parts)
    if missing and not missing.complete.all():
        if not all(map(np.array_equal, (missing.counts, missing.weights), parts[2:])):
            raise DataError(
                "With missing=, give the rows where missing.complete is true, in order."
            )
        for note in missing.notes:
            warn(note)
        likelihood = TwoStepLikelihood(*parts, missing.chances(law), missing.seen)
    check_size(name, N, likelihood.weights.sum() + likelihood.unrecorded)
    return pm.Potential(name, likelihood.graph(N, predictors))


class GivenPredictors(Predictors):
    """In a model of the user's own, θ is the predictors themselves."""

    def tensors(self, theta: Any) -> list[Any]:
        return theta
