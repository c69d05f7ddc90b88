"""The likelihood of numbers of captures, in a model of the user's own."""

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
    current,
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
from pymc_capture.models.mixtures.pymc import log_class_weights
from pymc_capture.models.rows import MOST_CAPTURES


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
    missing : with missing covariates, step one. The rows here are then its complete ones.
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
    >>> with pm.Model() as own:
    ...     N = pc.Abundance("N", seen=60)
    ...     _ = pc.count_likelihood("seen", N, pm.Normal("rate"), [1, 2, 3], weights=[40, 15, 5])
    >>> round(pc.fit_mle(own).N)
    113
    """
    table, values = observed(current(counts, "counts"), "counts")
    levels, log_odds = _each_class(predictor, class_weights, len(values))
    law = count_law(family, inflation, occasions, None if sigma is None else "normal", len(levels))
    multimodal = bool(inflation) or law.is_mixture
    check_counts(table, "counts", values, law)
    remedy = "A count is a whole number of captures, from 1 to the most that is possible."
    rows = len(values) if is_fixed(counts) else length(counts)
    counts = whole_numbers(counts, "counts", remedy, 1, law.occasions or MOST_CAPTURES)
    if (alpha is None) == bool(law.family.shapes):
        shaped = quoted(name for name, own in FAMILIES.items() if own.shapes)
        raise DataError(f"Give alpha with the family {shaped}, and with no other.")
    if (w is None) != (inflation is None):
        raise DataError("Give w and inflation together, or neither.")
    predictors = [per_row(levels[0], rows, "predictor")]
    for label, positive in (("alpha", alpha), ("sigma", sigma)):
        if positive is not None:
            predictors.append(per_row(log_of(positive), rows, label))
    predictors += [per_row(own, rows, "predictor") for own in levels[1:]]
    predictors += [per_row(own, rows, "class_weights") for own in log_odds]
    if w is not None:
        w = pt.as_tensor(w).astype(float)
        predictors.append(per_row(pt.log(w) - pt.log1p(-w), rows, "w"))
    stacked = pt.stack(predictors).astype("float64")
    log_record = CountLogPmf(law)(stacked, counts)[0]
    if missing is None or missing.complete.all():
        population = Population.of(name, N, rows, weights, group)
        log_never_seen = CountLogPmf(law)(stacked, pt.zeros((rows,)))[0]
        records = population.records(counts, partial(draw_counts, law), stacked)
        return population.add(name, log_record, log_never_seen, records, multimodal=multimodal)

    if not is_fixed(counts, weights):
        raise DataError("Step one was fitted to fixed data. With missing=, do not use pm.Data.")
    frequency = np.ones(rows) if weights is None else current(weights, "weights")
    if not (np.array_equal(missing.counts, values) and np.array_equal(missing.weights, frequency)):
        raise DataError("With missing=, give the rows where missing.complete is true, in order.")
    for note in missing.notes:
        warn(note)
    parts = law, _GivenPredictors([], [], []), values, missing.weights
    likelihood = TwoStepLikelihood(*parts, missing.chances(law), missing.seen)
    population = Population.of(name, N, rows, weights, group, likelihood.unrecorded)
    records = population.records(counts, partial(_draw_recorded, likelihood), stacked)
    # A record is also given that its row is complete, which step one has fixed.
    log_complete = np.log(likelihood.complete(np.arange(rows), values))
    records = replace(records, theta=stacked, constant=log_complete[population.kinds.data])
    tags = {"multimodal": multimodal or likelihood.multimodal, "likelihood": likelihood}
    return population.add(name, log_record, likelihood.never_seen_tensor(stacked), records, **tags)


def _each_class(predictor: Any, class_weights: Any, rows: int) -> tuple[list[Any], list[Any]]:
    """The predictor of each class, and the log odds of each later class against the first."""
    if class_weights is None:
        return [predictor], []
    levels, logs = pt.as_tensor(predictor), log_class_weights(class_weights, rows)
    lengths = {own.type.shape[-1] if own.ndim else 1 for own in (levels, logs)} - {None}
    if len(lengths) != 1 or lengths == {1}:
        raise DataError(
            f"predictor has shape {levels.type.shape} and class_weights {logs.type.shape}. Each "
            "must end in the number of classes, 2 or more. pt.specify_shape states an unknown one."
        )
    classes = range(lengths.pop())
    return [levels[..., h] for h in classes], [logs[..., h] - logs[..., 0] for h in classes[1:]]


class _GivenPredictors(Predictors):
    """In a model of the user's own, θ is the predictors themselves."""

    def tensors(self, theta: Any) -> list[Any]:
        return theta


def draw_counts(law: CountLaw, rng: np.random.Generator, kinds: Index, predictors: Array) -> Array:
    """A count above 0 for each individual, whose predictors are those of its row."""
    ones = np.ones(predictors.shape[1])
    likelihood = CountLikelihood(law, _GivenPredictors([], [], []), ones, ones)
    return _draw_recorded(likelihood, rng, kinds, predictors)


def _draw_recorded(
    likelihood: CountLikelihood, rng: np.random.Generator, kinds: Index, predictors: Array
) -> Array:
    """One plain draw serves those who are easily caught. The rest are drawn by inversion."""
    law, own = likelihood.law, predictors.take(kinds, axis=1)
    counts = law.draw(own, rng)
    complete = likelihood.complete(kinds, np.maximum(counts, 1))
    pending = np.flatnonzero((counts == 0) | (rng.random(len(kinds)) > complete))
    log_missed = likelihood.never_seen(predictors).value[kinds[pending]]
    # The margin is for rounding in the sums.
    left = -np.expm1(log_missed) * rng.random(len(pending)) * (1 - 1e-9)
    for count in range(1, int(law.occasions or MOST_CAPTURES) + 1):
        counts[pending] = count
        log_h = law.log_pmf(own.take(pending, axis=1), counts[pending]).value
        left -= np.exp(log_h) * likelihood.complete(kinds[pending], counts[pending])
        pending, left = pending[left > 0], left[left > 0]
        if not len(pending):
            break
    return counts
