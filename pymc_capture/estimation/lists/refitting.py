"""Fit the leading list models again as ordinary models, under the priors that the batch gave them.

The batch keeps only each model's N. The sizes of groups need its whole covariance.
"""

import math
from dataclasses import replace
from itertools import compress, product

import numpy as np

from custom_ops.kernels import Array, Mask
from pymc_capture.estimation.lists.batch import Batch, coded_covariate, prior_variance
from pymc_capture.estimation.trials.priors import SplitNormal, WithPriors
from pymc_capture.estimation.weighed import WeightedFit, candidate_model
from pymc_capture.inference.newton import Point, maximize
from pymc_capture.models.rows import RowSpecification

_MOST_REFITS = 40


def leading_fits(batch: Batch, models: Mask, weights: Array) -> list[WeightedFit]:
    """Refit an evenly spaced sample of the models by weight, which stands for them all."""
    points = (np.arange(_MOST_REFITS) + 0.5) / _MOST_REFITS
    places, counts = np.unique(weights.cumsum().searchsorted(points), return_counts=True)
    return [
        WeightedFit(count / _MOST_REFITS, *fit)
        for count, fit in zip(counts, refitted(batch, models[places]), strict=True)
    ]


def refitted(batch: Batch, models: Mask) -> list[tuple[RowSpecification, Point]]:
    """Each model as a ListModel, with the maximum of its conditional likelihood under the priors.

    Its formula has the covariates as the batch codes them, so that the priors are the same.
    """
    table = batch.table.merged()
    lists = [f"list{j}__" for j in range(len(table.columns))]
    covariates = dict(table.matched_covariates)
    columns_of: dict[str, list[str]] = {}
    for k, (name, column) in enumerate(table.matched_covariates.items()):
        coded = coded_covariate(name, column, table.weights)
        columns_of[name] = [f"covariate{k}_{j}__" for j in range(len(coded))]
        covariates |= zip(columns_of[name], coded, strict=True)
    table = replace(table, columns=lists, covariates=covariates)

    fits = []
    interactions = batch.hierarchy.interactions
    for model, arguments in zip(models, batch.arguments(models), strict=True):
        terms = [[lists[j] for j in term] for term in compress(interactions, model)]
        variances = {frozenset(term): float(prior_variance(len(term))) for term in terms}
        for name in (*table.required, *compress(batch.table.optional, model[len(interactions) :])):
            terms += map(list, product(lists, columns_of[name]))
        formula = " + ".join([*lists, *map(":".join, terms)])
        ordinary = candidate_model(table, f"~ {formula}", arguments).specification
        assert isinstance(ordinary, RowSpecification)
        priors = []
        for parameter in ordinary.parameters:
            if parameter.name not in lists:
                sd = math.sqrt(variances.get(frozenset(parameter.name.split(":")), 1.0))
                priors.append((parameter, SplitNormal(0.0, sd, sd)))
        objective = WithPriors(ordinary.likelihood.conditional, priors)
        fits.append((ordinary, maximize(objective, ordinary.likelihood.starts()[0])[0]))
    return fits
