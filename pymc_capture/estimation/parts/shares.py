"""Share an averaged estimate of N among groups, such as the sexes, so that they add up to it.

The total keeps its own distribution. The groups' shares of it come from models that all let the
groups differ in how easily they are caught. A group's *excess* is its size less the number who are
known to be in it: its unseen, and those seen whose group is blank. Each model takes the groups'
log(1 + excess) to be jointly normal.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from custom_ops.kernels import Array, Index
from pymc_capture.estimation.data.capture_table import CaptureTable
from pymc_capture.estimation.weighed import WeighedModels, WeightedFit, rounded_parts
from pymc_capture.inference.variance import sizes_and_theta
from pymc_capture.models.missing.likelihood import HorvitzThompsonSizes
from pymc_capture.models.missing.specification import OneStep
from pymc_capture.results.distribution import SCORES, Distribution, largest_position
from pymc_capture.results.intervals import two_sided_quantile
from pymc_capture.results.values import Interval

_DRAWS = 20_000  # The limits are then within about 0.02 standard errors.
_SCORES = scipy.special.ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)  # of the total in each draw


@dataclass(frozen=True)
class _ModelShares:
    """What one model says of the groups."""

    seen: Array  # (groups,): with the expected part of those whose group is blank
    unseen: Array  # (groups,)
    centre: Array  # (groups,): log(1 + excess)
    total: float  # the log of the sum of 1 + excess
    total_se: float
    slopes: Array  # (groups,): the regression of each log(1 + excess) on that total
    scatter: Array  # (groups, groups): a square root of their covariance, given the total

    @classmethod
    def of(cls, fit: WeightedFit, group: Index, known: Array) -> "_ModelShares":
        """``group`` numbers the rows of the model's table, once any blanks are filled in."""
        seen, sizes, covariance = _sizes(fit, group)
        amounts = 1 + (sizes - known).clip(0)
        covariance = covariance / np.outer(amounts, amounts)
        with_total = covariance @ amounts / amounts.sum()
        total_variance = max(with_total @ amounts / amounts.sum(), 1e-12)
        slopes = with_total / total_variance
        values, axes = np.linalg.eigh(covariance - np.outer(slopes, with_total))
        # The symmetric root is unique, so the order of the user's rows cannot change the draws.
        scatter = axes * np.sqrt(values.clip(0)) @ axes.T
        unseen = (sizes - seen).clip(1e-300)
        total = math.log(amounts.sum())
        return cls(seen, unseen, np.log(amounts), total, math.sqrt(total_variance), slopes, scatter)


def _sizes(fit: WeightedFit, group: Index) -> tuple[Array, Array, Array]:
    """Each group's number seen, Horvitz and Thompson's size, and the covariance of the sizes."""
    model, theta, count = fit.model, fit.top.x, group.max() + 1
    inverse: Any = np.linalg.pinv(-fit.top.hessian, rcond=1e-10, hermitian=True)
    if isinstance(model, OneStep):
        numbers = model.gaps.filled_weights(model.likelihood.allocation(theta).numbers)
        estimator = HorvitzThompsonSizes(model.likelihood, theta, group)
        seen, sizes = np.bincount(group, numbers).astype(float), estimator.values
        covariance = estimator.covariance(inverse, sizes)
    else:
        members = np.zeros((count, len(model.likelihood.weights)))
        np.add.at(members, (group, model.rows.kind), model.rows.weights)
        seen, sizes = members.sum(axis=1), members @ model.likelihood.inverse_probabilities(theta)
        covariance = sizes_and_theta(model.likelihood, theta, inverse, members, sizes)
    return seen, sizes, covariance.actual[:count, :count]


@dataclass(frozen=True)
class Subpopulations:
    """The groups of a table, with what each leading model says of them."""

    labels: pd.Index
    known: Array  # (groups,): the number seen who are known to be in each
    weights: Array  # (models,)
    models: Sequence[_ModelShares]
    own_total: Distribution  # what these models say of the total

    @classmethod
    def of(
        cls, table: CaptureTable, weighed: WeighedModels, names: Sequence[str]
    ) -> "Subpopulations":
        """The groups are those of the required covariates, which the user calls ``names``."""
        by = list(table.required)
        frame = table.model_table.frame
        known = (
            pd.Series(table.weights, frame.index)
            .groupby([frame[x] for x in by], observed=True)
            .sum()
        )
        models, fits = [], weighed.candidates.leading_fits()
        for fit in fits:
            filled = fit.model.filled if isinstance(fit.model, OneStep) else fit.model
            group = filled.rows.table.frame.groupby(by, observed=True).ngroup().to_numpy()
            models.append(_ModelShares.of(fit, group, known.to_numpy(float)))
        weights = np.array([fit.weight for fit in fits])
        labels = (
            pd.MultiIndex.from_tuples(known.index.tolist(), names=names)
            if len(by) > 1
            else pd.Index(known.index.tolist(), name=names[0])
        )
        return cls(labels, known.to_numpy(float), weights, models, weighed.distribution)

    def table(
        self, N: float, total: Distribution, level: float, plausible: Interval
    ) -> pd.DataFrame:
        """Tabulate the groups, given the total's estimate, distribution and plausible range."""
        weights = self._weights_at(self._log_total(np.array([N])))[:, 0]
        seen = weights @ [model.seen for model in self.models]
        unseen_shares = weights @ [model.unseen / model.unseen.sum() for model in self.models]
        estimates = seen + (N - total.seen) * unseen_shares

        positions = _positions(total)
        sizes = self._draws(total.seen + np.expm1(positions))
        # The allowance moves the total further, and the groups share that as they do the unseen.
        further = np.expm1(_stretched(positions, total, level, plausible)) - np.expm1(positions)
        moved = np.maximum(sizes + np.outer(further, unseen_shares), self.known)
        # The total may owe something to models without the groups, which a small or shy group's
        # limits must not. So they also take in those that follow from these models' own total.
        own_sizes = self._draws(total.seen + np.expm1(_positions(self.own_total)))
        limits = np.quantile([sizes, own_sizes, moved], [(1 - level) / 2, (1 + level) / 2], axis=1)
        most_in_all = total.interval(level).upper
        room = most_in_all - (self.known.sum() - self.known)
        lower = np.minimum(limits[0, :2].min(axis=0), estimates)
        upper = room if math.isinf(most_in_all) else limits[1, :2].max(axis=0).clip(estimates, room)
        least, most = limits[:, 2]
        columns = {
            "seen": rounded_parts(seen),
            "N": estimates,
            "lower": lower,
            "upper": upper,
            "plausible_lower": np.minimum(least, lower),
            "plausible_upper": np.maximum(most, upper if plausible.upper < math.inf else math.inf),
        }
        return pd.DataFrame(columns, self.labels)

    def _log_total(self, N: Array) -> Array:
        return np.log(N - self.known.sum() + len(self.known))

    def _weights_at(self, log_totals: Array) -> Array:
        """Each model's weight if the total were known to have each value, as (models, values)."""
        centres, errors = np.array([(model.total, model.total_se) for model in self.models]).T
        distances = (log_totals - centres[:, None]) / errors[:, None]
        log_weights = np.log(self.weights / errors)[:, None] - distances**2 / 2
        return scipy.special.softmax(log_weights, axis=0)

    def _draws(self, totals: Array) -> Array:
        """Draw the groups' sizes for each total, as (draws, groups). The seed is fixed."""
        rng = np.random.default_rng(0)
        log_totals = self._log_total(totals)
        chosen = (self._weights_at(log_totals).cumsum(axis=0)[:-1] < rng.random(len(totals))).sum(
            axis=0
        )
        logs = rng.standard_normal((len(totals), len(self.known)))
        for place, model in enumerate(self.models):
            rows = chosen == place
            regression = np.outer(log_totals[rows] - model.total, model.slopes)
            logs[rows] = model.centre + regression + logs[rows] @ model.scatter
        amounts = np.exp(log_totals)[:, None] * scipy.special.softmax(logs, axis=1)
        excess = (amounts - 1).clip(1e-300)
        # No group can be smaller than its known members, so the others make up for it.
        excess *= ((totals - self.known.sum()) / excess.sum(axis=1))[:, None]
        return self.known + excess


def _positions(total: Distribution) -> Array:
    """The position of the total in each draw."""
    return np.interp(_SCORES, SCORES, total.positions).clip(max=largest_position(total.seen))


def _stretched(positions: Array, total: Distribution, level: float, plausible: Interval) -> Array:
    """Move the draws' positions outwards, so that the interval's limits become the range's."""
    z, end = two_sided_quantile(level), largest_position(total.seen)
    limits = np.log1p(np.array([total.interval(level), plausible]) - total.seen).clip(max=end)
    down, up = limits[1] - limits[0]
    return (positions + np.abs(_SCORES) / z * np.where(_SCORES < 0, down, up)).clip(0, end)
