"""The likelihood of numbers of captures, for use in a PyMC model that the user writes."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_ops.counts import CountLogPmf
from custom_ops.kernels import Array, Index
from custom_ops.kernels.counts import CountLaw
from custom_ops.kernels.families import FAMILIES
from pymc_capture.bayes.inputs import (
    current_value,
    is_fixed,
    length,
    log_of,
    observed,
    per_row,
    whole_numbers,
)
from pymc_capture.bayes.potentials import Population
from pymc_capture.errors import DataError, quoted, warn
from pymc_capture.inference.predictors import Predictors
from pymc_capture.models.counts.completeness import Completeness
from pymc_capture.models.counts.data import check_counts, count_law
from pymc_capture.models.counts.likelihood import CountLikelihood
from pymc_capture.models.counts.two_step import TwoStepLikelihood
from pymc_capture.models.drawing import MOST_CAPTURES
from pymc_capture.models.mixtures.pymc import log_class_weights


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
    group: Any = None,
    sigma: Any = None,
    class_weights: Any = None,
) -> TensorVariable:
    """The full empirical likelihood of CountModel, in a model of your own.

    Parameters
    ----------
    N : the population size, usually an Abundance
    predictor : the log of the mean count; in the binomial family, the logit of capture
    counts : each seen individual's number of captures
    w : with ``inflation``, the share that is not inflated, between 0 and 1
    alpha : in the negative binomial family, α in the variance μ + μ²/α
    weights : the number of individuals in each row, if not 1
    missing : with missing covariates, a Completeness. Give only its complete rows here.
    group : with a vector N, each row's index into it
    sigma : the standard deviation of a normal effect on the predictor, which is integrated out
    class_weights : the probability of each latent class, as (classes,) or (rows, classes)
        ``predictor`` then has one of those shapes too.

    ``predictor``, ``w``, ``alpha`` and ``sigma`` have one value, or one for each row. ``counts``,
    ``weights`` and ``group`` may be ``pm.Data``.

    Returns
    -------
    TensorVariable
        The whole log-likelihood, which has been added to the model.

    References
    ----------
    Liu, Li, Liu and Zhang (2022). Biometrical Journal, equation 3.

    Examples
    --------
    >>> import pymc as pm, pymc_capture as pc
    >>> with pm.Model() as model:
    ...     N = pc.Abundance("N", seen=60)
    ...     _ = pc.count_likelihood("seen", N, pm.Normal("rate"), [1, 2, 3], weights=[40, 15, 5])
    >>> round(pc.fit_mle(model).N)
    113
    """
    table, count_values = observed(current_value(counts, "counts"), "counts")
    by_class, log_odds = _class_predictors(predictor, class_weights, len(count_values))
    law = count_law(
        family, inflation, occasions, None if sigma is None else "normal", len(by_class)
    )
    multimodal = bool(inflation) or law.is_mixture
    check_counts(table, "counts", count_values, law)
    remedy = "A count is a whole number of captures, from 1 to the most that is possible."
    rows = len(count_values) if is_fixed(counts) else length(counts)
    counts = whole_numbers(counts, "counts", remedy, 1, law.occasions or MOST_CAPTURES)
    if (alpha is None) == bool(law.family.shapes):
        shaped = quoted(key for key in FAMILIES if FAMILIES[key].shapes)
        raise DataError(f"Give alpha with the family {shaped}, and with no other.")
    if (w is None) != (inflation is None):
        raise DataError("Give w and inflation together, or neither.")

    # The law takes its predictors in this order: the first class's, log alpha, log sigma, the later
    # classes', the log odds of those classes, and the logit of w.
    predictors = [per_row(by_class[0], rows, "predictor")]
    for label, parameter in (("alpha", alpha), ("sigma", sigma)):
        if parameter is not None:
            predictors.append(per_row(log_of(parameter), rows, label))
    predictors += [per_row(later, rows, "predictor") for later in by_class[1:]]
    predictors += [per_row(logit, rows, "class_weights") for logit in log_odds]
    if w is not None:
        w = pt.as_tensor(w).astype(float)
        predictors.append(per_row(pt.log(w) - pt.log1p(-w), rows, "w"))
    stacked = pt.stack(predictors).astype("float64")
    log_record = CountLogPmf(law)(stacked, counts)[0]
    for note in missing.notes if missing else ():
        warn(note)
    if missing is None or missing.complete.all():
        population = Population.of(name, N, rows, weights, group)
        log_never_seen = CountLogPmf(law)(stacked, pt.zeros((rows,)))[0]
        records = population.records(counts, partial(draw_counts, law), stacked)
        return population.add(name, log_record, log_never_seen, records, multimodal=multimodal)

    # The two-step method: an individual goes unrecorded if it is missed or its row is incomplete.
    if not is_fixed(counts, weights):
        raise DataError("Step one was fitted to fixed data. With missing=, do not use pm.Data.")
    frequency = np.ones(rows) if weights is None else current_value(weights, "weights")
    if not (
        np.array_equal(missing.counts, count_values) and np.array_equal(missing.weights, frequency)
    ):
        raise DataError("With missing=, give the rows where missing.complete is true, in order.")
    given = _GivenPredictors([], [], [])
    likelihood = TwoStepLikelihood(
        law, given, count_values, missing.weights, missing.chances(law), missing.seen
    )
    population = Population.of(name, N, rows, weights, group, likelihood.unrecorded)
    records = population.records(counts, partial(_draw_recorded, likelihood), stacked)
    # A record's pointwise likelihood includes the probability that its row is complete. Step one
    # has fixed that, so it is a constant.
    log_complete = np.log(likelihood.complete(np.arange(rows), count_values))
    records = replace(records, theta=stacked, constant=log_complete[population.kinds.data])
    return population.add(
        name,
        log_record,
        likelihood.never_seen_tensor(stacked),
        records,
        multimodal=multimodal or likelihood.multimodal,
        likelihood=likelihood,
    )


def _class_predictors(predictor: Any, class_weights: Any, rows: int) -> tuple[list[Any], list[Any]]:
    """The predictor of each class, and the log odds of each later class against the first."""
    if class_weights is None:
        return [predictor], []
    levels = pt.as_tensor(predictor)
    log_weights = log_class_weights(class_weights, rows)
    # PyTensor gives None for a length that it does not know, and the other argument then decides.
    lengths = {x.type.shape[-1] if x.ndim else 1 for x in (levels, log_weights)} - {None}
    if len(lengths) != 1 or lengths == {1}:
        raise DataError(
            f"predictor has shape {levels.type.shape} and class_weights {log_weights.type.shape}. "
            "Each must end in the number of classes, 2 or more. pt.specify_shape states an unknown "
            "one."
        )
    classes = range(lengths.pop())
    by_class = [levels[..., h] for h in classes]
    log_odds = [log_weights[..., h] - log_weights[..., 0] for h in classes[1:]]
    return by_class, log_odds


class _GivenPredictors(Predictors):
    """Predictors that the user's model supplies directly, so that θ is simply their values."""

    def tensors(self, theta: Any) -> list[Any]:
        return theta


def draw_counts(law: CountLaw, rng: np.random.Generator, kinds: Index, predictors: Array) -> Array:
    """Draw a count of at least 1 for each individual.

    ``predictors`` is (predictors, rows), and ``kinds`` gives the row of each individual.
    """
    ones = np.ones(predictors.shape[1])
    likelihood = CountLikelihood(law, _GivenPredictors([], [], []), ones, ones)
    return _draw_recorded(likelihood, rng, kinds, predictors)


def _draw_recorded(
    likelihood: CountLikelihood, rng: np.random.Generator, kinds: Index, predictors: Array
) -> Array:
    return likelihood.draw_recorded(predictors, kinds, rng)
