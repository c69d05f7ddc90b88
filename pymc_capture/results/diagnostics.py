"""Who makes up the estimate: subpopulations, each individual's influence, and detection."""

import math

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from pymc_capture.contract import Incomplete, Rows, Specification
from pymc_capture.errors import DataError
from pymc_capture.inference.estimate import Covariance, Estimate
from pymc_capture.inference.variance import sizes_and_theta
from pymc_capture.results.intervals import lognormal_limit
from pymc_capture.tables.individuals import Individuals

# The share of N above which a handful of individuals are said to carry it.
_CARRIED = 0.25


def cautions(specification: Specification | None, estimate: Estimate) -> list[str]:
    """Warnings that take work to find, so that only a report looks for them."""
    if not isinstance(specification, Rows):
        return []
    whole = specification.completed(estimate)
    notes = _concentration(whole.rows, whole.inverse_probability(estimate))
    if not estimate.size_is_fixed:
        notes += composition(specification, estimate).leverage()
    return notes


class Composition:
    """A fitted model of rows. ``inverse_probability`` is of the merged rows."""

    def __init__(self, model: Rows, estimate: Estimate) -> None:
        if estimate.size_is_fixed:
            raise DataError("This needs standard errors, which a fit with N fixed does not give.")
        self.likelihood, self.rows, self.everyone = model.row_likelihood, model.rows, model.everyone
        self._model, self.estimate, self.theta = model, estimate, estimate.theta
        self.inverse_probability = model.inverse_probability(estimate)
        self.inverse = model.inverse_information(estimate)

    def covariance(self, members: Array) -> Covariance:
        """Of the sizes of groups with these numbers in each merged row, and of θ."""
        sizes = members @ self.inverse_probability
        return sizes_and_theta(self.likelihood, self.theta, self.inverse, members, sizes)

    def groups(self, by: list[str], z: float) -> pd.DataFrame:
        table, everyone = self.rows.table, self.everyone
        keys = [table.complete(name, "Each row needs a group.").rename(name) for name in by]
        keys = [key.reset_index(drop=True) for key in keys]
        grouped = pd.Series(self.rows.weights).groupby(keys, observed=True)
        recorded, kinds = grouped.sum(), len(self.likelihood.weights)
        if len(recorded) * max(kinds, len(recorded)) > 100_000_000:
            raise DataError(
                f"{', '.join(by)} makes {len(recorded):,} groups. Use fewer, wider ones."
            )
        cells = grouped.ngroup().to_numpy() * kinds + self.rows.kind
        totals = np.bincount(cells, self.rows.weights, len(recorded) * kinds)
        members = totals.reshape(-1, kinds).astype(float)
        sizes = members @ self.inverse_probability
        errors = np.sqrt(np.diag(self.covariance(members).actual)[: len(sizes)].clip(0))
        # With missing covariates, more may be known to belong to a group than have complete rows.
        known = [everyone.table.column(name).reset_index(drop=True) for name in by]
        seen = pd.Series(everyone.weights).groupby(known, observed=True).sum()
        if len(seen) > len(recorded):
            raise DataError(f"A group of {', '.join(by)} has no complete row. Use wider groups.")
        seen = seen.to_numpy(float)
        # At N = n nobody is estimated to be unseen, but some may be: centre on the expected number.
        centres = sizes
        if everyone is not self.rows:
            centres = self._with_incomplete(grouped.ngroup().to_numpy(), seen)
            sizes, errors = centres, errors * centres / sizes
        elif sizes.sum() <= seen.sum() + 1e-9:
            centres = np.maximum(sizes, members @ self.likelihood.inverse_probabilities(self.theta))
        pairs = list(zip(centres - seen, errors, strict=True))
        lower, upper = (seen + [lognormal_limit(*own, end) for own in pairs] for end in (-z, z))
        groups = pd.DataFrame({"seen": seen.astype(int), "N": sizes}, recorded.index)
        return groups.assign(se=errors, lower=np.minimum(lower, sizes), upper=upper)

    def _with_incomplete(self, group: Index, known: Array) -> Array:
        """The sizes of groups that hold all who are known to belong, with complete rows or not.

        The complete rows say only how the rest divide: the seen of no known group, and the unseen.
        """
        sizes = self.rows.weights * self.inverse_probability[self.rows.kind]
        missed = np.exp(self._model.log_never_seen(self.theta, self.rows.table))
        unseen, expected = (np.bincount(group, sizes * share) for share in (missed, 1 - missed))
        lacking = (expected - known).clip(1e-9)
        seen = known + (self.estimate.seen - known.sum()) * lacking / lacking.sum()
        unseen = (unseen * seen / expected).clip(1e-300)
        return seen + (self.estimate.N - self.estimate.seen) * unseen / unseen.sum()

    def influence(self) -> pd.DataFrame:
        """One Newton step: without an individual, θ moves by −I⁻¹ times its score."""
        joint = self.covariance(self.likelihood.weights[None])
        direction = (joint.actual if joint.nominal is None else joint.nominal)[0, 1:]
        step = 1e-5 / (np.linalg.norm(direction) or 1)
        moved = self.theta + step * direction, self.theta - step * direction
        up, down = map(self.likelihood.log_given_recorded, moved)
        influence = self.inverse_probability + (up - down) / (2 * step)
        columns = {"contribution": self.inverse_probability, "influence": influence}
        return pd.DataFrame({k: v[self.rows.kind] for k, v in columns.items()}, self.rows.index)

    def leverage(self) -> list[str]:
        """A warning if one individual moves N by a tenth, and by two thirds of a standard error."""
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


class _WithGaps(Composition):
    """Its rows are everyone's, complete or not."""

    _model: Incomplete

    def __init__(self, model: Incomplete, estimate: Estimate) -> None:
        super().__init__(model, estimate)
        self.rows = self.everyone

    def groups(self, by: list[str], z: float) -> pd.DataFrame:
        own = self._model.group_sizes(self.estimate, by)
        known, sizes = own["known"].round().to_numpy(), own["N"].to_numpy()
        centres = sizes if self.estimate.seen < self.estimate.N else own["expected"].to_numpy()
        pairs = list(zip(centres - known, own["se"], strict=True))
        lower, upper = (known + [lognormal_limit(*pair, end) for pair in pairs] for end in (-z, z))
        groups = own[["N", "se"]].assign(lower=np.minimum(lower, sizes), upper=upper)
        # Rounding the running total keeps the sum at n.
        groups.insert(0, "seen", np.diff(own["seen"].cumsum().round(), prepend=0).astype(int))
        return groups

    def influence(self) -> pd.DataFrame:
        frame = self._model.of_each_row(self.estimate, self._model.influence(self.estimate))
        return frame.set_axis(["contribution", "influence"], axis=1)


def composition(model: Rows, estimate: Estimate) -> Composition:
    return (
        _WithGaps(model, estimate)
        if isinstance(model, Incomplete)
        else Composition(model, estimate)
    )


def _concentration(rows: Individuals, inverse_probability: Array) -> list[str]:
    """A warning if the top 1% of individuals, or the top three, stand for a quarter of N."""
    each, seen = inverse_probability[rows.kind], rows.weights.sum()
    few, order = max(3, math.floor(seen / 100)), np.argsort(-each, kind="stable")
    taken = np.diff(np.minimum(rows.weights[order].cumsum(), few), prepend=0)
    share = taken @ each[order] / (rows.weights @ each)
    if share <= max(_CARRIED, 3 * few / seen):
        return []
    chosen = np.isin(np.arange(len(each)), order[taken > 0])
    return [
        f"Just {few} individuals, in {rows.table.name_rows(chosen)}, stand for {share:.0%} of N, "
        "because the model makes them very hard to catch. Check their covariates, and see "
        "fit.influence()."
    ]
