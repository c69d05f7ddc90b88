"""Who makes up the estimate: subpopulations, each individual's influence, and detection."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.data.individuals import Individuals
from pymc_capture.errors import DataError
from pymc_capture.inference.estimate import Covariance
from pymc_capture.inference.study import Study
from pymc_capture.inference.variance import sizes_and_theta
from pymc_capture.results.intervals import lognormal_limit

# The share of N above which a handful of individuals are said to carry it.
_CARRIED = 0.25


@dataclass(frozen=True)
class Composition:
    """A fitted study of rows. ``stands_for`` is of the merged rows, and ``inverse`` is I⁻¹."""

    study: Study
    rows: Individuals
    theta: Array
    stands_for: Array
    inverse: Array

    def covariance(self, members: Array) -> Covariance:
        """Of the sizes of groups with these numbers in each merged row, and of θ."""
        return sizes_and_theta(
            self.study, self.theta, self.inverse, members, members @ self.stands_for
        )

    def groups(self, by: list[str], everyone: Individuals, z: float) -> pd.DataFrame:
        keys = [
            self.rows.table.complete(name, "Each row needs a group.").rename(name) for name in by
        ]
        grouped = pd.Series(self.rows.weights).groupby(
            [key.reset_index(drop=True) for key in keys], observed=True
        )
        recorded, kinds = grouped.sum(), len(self.study.weights)
        if len(recorded) * max(kinds, len(recorded)) > 100_000_000:
            raise DataError(
                f"{', '.join(by)} makes {len(recorded):,} groups. Use fewer, wider ones."
            )
        cells = grouped.ngroup().to_numpy() * kinds + self.rows.kind
        members = (
            np.bincount(cells, self.rows.weights, len(recorded) * kinds)
            .reshape(-1, kinds)
            .astype(float)
        )
        sizes = members @ self.stands_for
        errors = np.sqrt(np.diag(self.covariance(members).actual)[: len(sizes)].clip(0))
        # With missing covariates, more may be known to belong to a group than have complete rows.
        known = [everyone.table.column(name).reset_index(drop=True) for name in by]
        seen = pd.Series(everyone.weights).groupby(known, observed=True).sum()
        if len(seen) > len(recorded):
            raise DataError(f"A group of {', '.join(by)} has no complete row. Use wider groups.")
        # At N = n nobody is estimated to be unseen, but some may be: centre on the expected number.
        unseen = np.maximum(
            sizes,
            members
            @ self.study.inverse_probabilities(self.theta)
            * (sizes.sum() <= recorded.sum() + 1e-9),
        )
        unseen = unseen - recorded.to_numpy()
        lower, upper = (
            recorded.to_numpy()
            + [lognormal_limit(*pair, side * z) for pair in zip(unseen, errors, strict=True)]
            for side in (-1, 1)
        )
        columns = {"seen": seen.to_numpy(int), "N": sizes, "se": errors}
        limits = {
            "lower": np.minimum(np.maximum(lower, seen), sizes),
            "upper": np.maximum(upper, seen),
        }
        return pd.DataFrame(columns | {k: np.asarray(v) for k, v in limits.items()}, recorded.index)

    def influence(self) -> pd.DataFrame:
        """One Newton step: without an individual, θ moves by −I⁻¹ times its score."""
        towards_size = self.covariance(self.study.weights[None])
        direction = (towards_size.actual if towards_size.nominal is None else towards_size.nominal)[
            0, 1:
        ]
        step = 1e-5 / (np.linalg.norm(direction) or 1)
        up, down = (
            self.study.log_given_recorded(self.theta + s * direction) for s in (step, -step)
        )
        influence = self.stands_for + (up - down) / (2 * step)
        columns = {"contribution": self.stands_for, "influence": influence}
        return pd.DataFrame({k: v[self.rows.kind] for k, v in columns.items()}, self.rows.index)

    def leverage(self, N: float, se: float) -> list[str]:
        """A warning if one individual moves N by a tenth, and by two thirds of a standard error."""
        influence = self.influence()["influence"].abs().to_numpy()
        heavy = influence > np.maximum(N / 10, 2 * se / 3)
        if not heavy.any():
            return []
        return [
            f"The estimate leans on single individuals, in {self.rows.table.name_rows(heavy)}: "
            f"leaving one out would change N by {influence.max() / N:.0%} or more. Check those "
            "records, and see fit.influence()."
        ]


def concentration(rows: Individuals, stands_for: Array) -> list[str]:
    """A warning if the top 1% of individuals, or the top three, stand for a quarter of N."""
    each, seen = stands_for[rows.kind], rows.weights.sum()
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
