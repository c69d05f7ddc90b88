"""Who makes up the estimate: the sizes of subpopulations, and each individual's influence on N.

θ is the vector of the model's parameters. ``contract.py`` explains merged rows.
"""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from pymc_capture.contract import Incomplete, Rows, Specification
from pymc_capture.errors import DataError
from pymc_capture.inference.estimate import Covariance, Estimate
from pymc_capture.inference.variance import sizes_and_theta
from pymc_capture.results.intervals import lognormal_limit
from pymc_capture.tables.individuals import Individuals

# A warning is given if a handful of individuals stand for more than this share of N.
_LARGEST_SAFE_SHARE = 0.25


def cautions(specification: Specification | None, estimate: Estimate) -> list[str]:
    """List warnings that N rests on a few individuals.

    They take work to find, so they are looked for in a report and not in every fit.
    """
    if not isinstance(specification, Rows):
        return []
    completed = specification.completed(estimate)
    notes = _concentration_warnings(completed.rows, completed.contributions(estimate))
    if not estimate.size_is_fixed:
        notes += composition(specification, estimate).leverage()
    return notes


class Composition:
    """Breaks the estimate of a model with rows down by group and by individual."""

    def __init__(self, model: Rows, estimate: Estimate) -> None:
        if estimate.size_is_fixed:
            raise DataError("This needs standard errors, which a fit with N fixed does not give.")
        self._model = model
        self.likelihood = model.row_likelihood
        self.rows = model.rows
        self.everyone = model.everyone
        self.estimate = estimate
        self.theta = estimate.theta
        self.contributions = model.contributions(estimate)  # as (merged rows,)
        self.inverse_information = model.inverse_information(estimate)

    def covariance(self, members: Array) -> Covariance:
        """The joint covariance of some groups' sizes, followed by θ.

        ``members`` holds the number seen of each group in each merged row, as (groups, rows).
        """
        sizes = members @ self.contributions
        return sizes_and_theta(
            self.likelihood, self.theta, self.inverse_information, members, sizes
        )

    def groups(self, by: list[str], z: float) -> pd.DataFrame:
        """Estimate the size of each group that the columns ``by`` define.

        The intervals are log-normal, and ``z`` is their normal quantile.
        """
        table = self.rows.table
        everyone = self.everyone
        keys = [table.complete(name, "Each row needs a group.").rename(name) for name in by]
        keys = [key.reset_index(drop=True) for key in keys]
        grouped = pd.Series(self.rows.weights).groupby(keys, observed=True)
        recorded = grouped.sum()
        merged_rows = len(self.likelihood.weights)
        if len(recorded) * max(merged_rows, len(recorded)) > 100_000_000:
            raise DataError(
                f"{', '.join(by)} makes {len(recorded):,} groups. Use fewer, wider ones."
            )
        # Cross-tabulate the individuals by group and merged row.
        cells = grouped.ngroup().to_numpy() * merged_rows + self.rows.kind
        totals = np.bincount(cells, self.rows.weights, len(recorded) * merged_rows)
        members = totals.reshape(-1, merged_rows).astype(float)
        sizes = members @ self.contributions
        errors = np.sqrt(np.diag(self.covariance(members).actual)[: len(sizes)].clip(0))
        # With missing covariates, more may be known to belong to a group than have complete rows.
        keys_of_all_seen = [everyone.table.column(name).reset_index(drop=True) for name in by]
        seen = pd.Series(everyone.weights).groupby(keys_of_all_seen, observed=True).sum()
        if len(seen) > len(recorded):
            raise DataError(f"A group of {', '.join(by)} has no complete row. Use wider groups.")
        seen = seen.to_numpy(float)
        centres = sizes  # of the intervals
        if everyone is not self.rows:
            centres = self._sizes_with_incomplete(grouped.ngroup().to_numpy(), seen)
            errors = errors * centres / sizes
            sizes = centres
        elif sizes.sum() <= seen.sum() + 1e-9:
            # At N = n no one is estimated to be unseen, but some may be. So centre the interval on
            # Horvitz and Thompson's estimate.
            centres = np.maximum(sizes, members @ self.likelihood.inverse_probabilities(self.theta))
        known = 0 * seen if self.likelihood.is_poisson else seen  # A mean can be below them.
        lower, upper = _lognormal_limits(known, centres, errors, z)
        groups = pd.DataFrame({"seen": seen.astype(int), "N": sizes}, recorded.index)
        return groups.assign(se=errors, lower=np.minimum(lower, sizes), upper=upper)

    def _sizes_with_incomplete(self, group: Index, known: Array) -> Array:
        """Estimate the groups' sizes in a two-step fit, whose likelihood has only complete rows.

        ``group`` gives each complete row's group, and ``known`` the number known to be in each,
        complete or not. The complete rows decide only how the rest are divided: those seen whose
        group is missing, and the unseen.
        """
        sizes = self.rows.weights * self.contributions[self.rows.kind]
        missed = np.exp(self._model.log_never_seen(self.theta, self.rows.table))
        unseen, expected = (np.bincount(group, sizes * share) for share in (missed, 1 - missed))
        # Those of unknown group go to the groups that have fewer known members than expected.
        lacking = (expected - known).clip(1e-9)
        seen = known + (self.estimate.seen - known.sum()) * lacking / lacking.sum()
        # Scale each group's unseen with its number seen, and then so that the sizes sum to N.
        unseen = (unseen * seen / expected).clip(1e-300)
        return seen + (self.estimate.N - self.estimate.seen) * unseen / unseen.sum()

    def influence(self) -> pd.DataFrame:
        """Tabulate how many one individual of each row stands for, and how far N falls without it.

        The refit is approximated by one Newton step: without the individual, θ moves by minus the
        inverse information times its score.
        """
        joint = self.covariance(self.likelihood.weights[None])
        # Through θ, N then falls by Cov(N, θ) · score. That is the derivative of the individual's
        # log-likelihood in the direction Cov(N, θ), which a central difference gives.
        direction = (joint.actual if joint.nominal is None else joint.nominal)[0, 1:]
        step = 1e-5 / (np.linalg.norm(direction) or 1)
        up = self.likelihood.log_given_recorded(self.theta + step * direction)
        down = self.likelihood.log_given_recorded(self.theta - step * direction)
        influence = self.contributions + (up - down) / (2 * step)
        columns = {"contribution": self.contributions, "influence": influence}
        return pd.DataFrame({k: v[self.rows.kind] for k, v in columns.items()}, self.rows.index)

    def leverage(self) -> list[str]:
        """List a warning if one individual moves N by a tenth, and by 2/3 of a standard error."""
        influence = self.influence()["influence"].abs().to_numpy()
        N, se = self.estimate.N, self.estimate.standard_error("N")
        heavy = influence > np.maximum(N / 10, 2 * se / 3)
        if not heavy.any():
            return []
        return [
            f"The estimate leans on single individuals, in {self.rows.table.name_rows(heavy)}: "
            f"leaving one out would change N by {influence.max() / N:.0%} or more. Check those "
            "records, and see fit.influence()."
        ]


class _IncompleteComposition(Composition):
    """The composition of a one-step fit, whose rows include those with missing covariates."""

    _model: Incomplete

    def __init__(self, model: Incomplete, estimate: Estimate) -> None:
        super().__init__(model, estimate)
        self.rows = self.everyone

    def groups(self, by: list[str], z: float) -> pd.DataFrame:
        table = self._model.group_sizes(self.estimate, by)
        known = table["known"].round().to_numpy()
        sizes = table["N"].to_numpy()
        # At N = n, centre the intervals on Horvitz and Thompson's estimates.
        centres = sizes if self.estimate.seen < self.estimate.N else table["expected"].to_numpy()
        lower, upper = _lognormal_limits(known, centres, table["se"], z)
        groups = table[["N", "se"]].assign(lower=np.minimum(lower, sizes), upper=upper)
        # Rounding the running total keeps the sum at n.
        groups.insert(0, "seen", np.diff(table["seen"].cumsum().round(), prepend=0).astype(int))
        return groups

    def influence(self) -> pd.DataFrame:
        frame = self._model.to_user_rows(self.estimate, self._model.influence(self.estimate))
        return frame.set_axis(["contribution", "influence"], axis=1)


def composition(model: Rows, estimate: Estimate) -> Composition:
    """Make the kind of Composition that suits the model."""
    if isinstance(model, Incomplete):
        return _IncompleteComposition(model, estimate)
    return Composition(model, estimate)


def _lognormal_limits(
    known: Array, centres: Array, errors: Iterable[float], z: float
) -> tuple[Array, Array]:
    """The limits of groups' sizes, taking each one's excess over ``known`` to be log-normal."""
    pairs = list(zip(centres - known, errors, strict=True))
    lower = known + [lognormal_limit(excess, se, -z) for excess, se in pairs]
    upper = known + [lognormal_limit(excess, se, z) for excess, se in pairs]
    return lower, upper


def _concentration_warnings(rows: Individuals, contributions: Array) -> list[str]:
    """List a warning if the top 1% of individuals, or the top three, stand for a quarter of N."""
    contribution = contributions[rows.kind]
    seen = rows.weights.sum()
    few = max(3, math.floor(seen / 100))
    order = np.argsort(-contribution, kind="stable")
    # A row may hold several individuals, so count how many of each are among the top few.
    taken = np.diff(np.minimum(rows.weights[order].cumsum(), few), prepend=0)
    share = taken @ contribution[order] / (rows.weights @ contribution)
    # In a tiny study any three are a large share, so also require three times their share of n.
    if share <= max(_LARGEST_SAFE_SHARE, 3 * few / seen):
        return []
    chosen = np.isin(np.arange(len(contribution)), order[taken > 0])
    return [
        f"Just {few} individuals, in {rows.table.name_rows(chosen)}, stand for {share:.0%} of N, "
        "because the model makes them very hard to catch. Check their covariates, and see "
        "fit.influence()."
    ]
