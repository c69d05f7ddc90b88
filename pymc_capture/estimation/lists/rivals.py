"""Find the term of the list models on which N depends most, as two rival explanations."""

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.estimation.explanations import SMOOTH_DIFFERENCES, Explanation, Feature
from pymc_capture.estimation.lists.batch import Batch, ListFits
from pymc_capture.estimation.lists.poisson_lognormal import poisson_lognormal_mixture

_LEAST_WEIGHT = 1e-6  # A term's presence or absence with less weight than this is no explanation.


def with_and_without(batch: Batch, fitted: ListFits, weights: Array) -> list[Explanation]:
    """Split the models by the term that accounts for most of the variance in their estimates.

    There are no explanations if all the models with any weight have the same terms.
    """
    fitted, weights = fitted.take(np.flatnonzero(weights)), weights[weights > 0]
    shares = weights @ fitted.models  # each term's total weight
    is_in_doubt = np.minimum(shares, 1 - shares) > _LEAST_WEIGHT
    if not is_in_doubt.any():
        return []
    covariances = (weights * (fitted.log_unseen - weights @ fitted.log_unseen)) @ fitted.models
    explained = covariances[is_in_doubt] ** 2 / (shares * (1 - shares))[is_in_doubt]
    term = int(np.flatnonzero(is_in_doubt)[explained.argmax()])
    feature, absence = _in_words(batch, term)

    explanations = []
    for is_in, condition, features in ((True, feature.condition, (feature,)), (False, absence, ())):
        chosen = fitted.models[:, term] == is_in
        distribution = poisson_lognormal_mixture(
            batch.table.seen, weights[chosen], fitted.log_unseen[chosen], fitted.se[chosen]
        )
        explanations.append(Explanation(condition, features, weights[chosen].sum(), distribution))
    return explanations


def _in_words(batch: Batch, term: int) -> tuple[Feature, str]:
    """A term as a feature of an explanation, and the words for its absence."""
    interactions = batch.hierarchy.interactions
    covariates = batch.table.optional
    if term >= len(interactions) + len(covariates):
        return SMOOTH_DIFFERENCES, "hidden differences between individuals do not matter"
    if term >= len(interactions):
        name = covariates[term - len(interactions)]
        condition = f"{name!r} affects who is listed"
        return Feature(0, condition, f"whether {condition}"), f"{name!r} has no such effect"
    *others, last = (repr(batch.table.labels[j]) for j in interactions[term])
    lists = f"the lists {', '.join(others)} and {last}"
    if len(others) == 1:
        question = "whether being on one of these lists changes the chance of being on the other"
        return Feature(0, f"{lists} are linked", question), f"{lists} are not linked"
    question = "whether being on one of these lists changes how the other two overlap"
    return Feature(0, f"{lists} have a three-way link", question), f"{lists} have no three-way link"
