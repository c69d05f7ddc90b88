"""The hierarchical log-linear models of a set of lists.

A model is a flag for each term, and an array ``models`` is (models, terms). The margins of an
interaction are the interactions of all but one of its lists. A model is hierarchical if it has the
margins of all its terms.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from custom_ops.kernels import Array, Mask

MOST_ENUMERATED = 13_000  # Enough for five lists


@dataclass(frozen=True)
class Hierarchy:
    """The terms that may join the main effects: interactions, covariates, then heterogeneity."""

    lists: int  # the number of lists
    order: int  # the most lists in one interaction
    covariates: int = 0  # the number of covariates, each of which is one term
    heterogeneity: bool = False  # whether Darroch's term is among them

    @cached_property
    def interactions(self) -> Sequence[tuple[int, ...]]:
        """The lists in each interaction, with the pairs first.

        The interaction of all the lists is left out: it is confounded with the number unseen.
        """
        orders = range(2, min(self.order, self.lists - 1) + 1)
        return [term for order in orders for term in combinations(range(self.lists), order)]

    @property
    def size(self) -> int:
        """The number of terms."""
        return len(self.interactions) + self.covariates + self.heterogeneity

    @cached_property
    def margins(self) -> np.ndarray:
        """A (terms, terms) matrix with 1 where the row's term is a margin of the column's."""
        places = {term: place for place, term in enumerate(self.interactions)}
        needs = np.zeros((self.size, self.size), np.float32)
        for term, place in places.items():
            if len(term) > 2:
                needs[[places[margin] for margin in combinations(term, len(term) - 1)], place] = 1
        return needs

    def eligible(self, models: Mask) -> Mask:
        """The terms that each model may have: those whose margins it has."""
        eligible = ~models @ self.margins == 0  # The product counts the missing margins.
        if self.heterogeneity:  # It is the sum of all the pairs, so it adds nothing to them.
            eligible[:, -1] = ~models[:, : math.comb(self.lists, 2)].all(axis=1)
        return eligible

    def is_valid(self, models: Mask) -> Mask:
        """Whether each model has only terms that are eligible in it."""
        return np.count_nonzero(models & ~self.eligible(models), axis=1) == 0

    def log_prior(self, models: Mask) -> Array:
        """Each model's log prior probability, up to a constant.

        With up to four lists, all models are equally likely. With more, each term has an even
        chance once its margins are in. Otherwise the countless models with many three-way terms
        would swamp the others.
        """
        if self.lists <= 4:
            return np.zeros(len(models))
        return -math.log(2) * self.eligible(models).sum(axis=1)

    def neighbours(self, model: Mask) -> Mask:
        """The valid models with one term more or one fewer than this model."""
        models = model ^ np.eye(self.size, dtype=bool)
        return models[self.is_valid(models)]

    @cached_property
    def every_model(self) -> Mask | None:
        """All the valid models, or None if there are too many to enumerate."""
        models = np.zeros((1, self.size), bool)
        for term in range(self.size):
            # Margins come before the terms that need them, so one pass reaches every model.
            larger = models[models[:, self.margins[:, term] > 0].all(axis=1)]
            larger[:, term] = True
            models = np.vstack([models, larger])
            if len(models) > MOST_ENUMERATED:
                return None
        return models[self.is_valid(models)]
