"""π from a logistic regression on the count, and on covariates that have no gaps."""

from contextlib import suppress

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.errors import DataError
from pymc_capture.formulas.design import Design
from pymc_capture.formulas.parsing import Terms
from pymc_capture.formulas.separated import SeparatedDesign
from pymc_capture.formulas.whitening import whiten
from pymc_capture.inference.logistic import logistic_maximum
from pymc_capture.inference.surface import determined_directions
from pymc_capture.models.counts.chances.base import Chance, Seen, depends_only_on
from pymc_capture.models.counts.two_step import CompleteProbabilities
from pymc_capture.models.existence import describe_group
from pymc_capture.tables.individuals import Individuals
from pymc_capture.tables.merging import Merge


class LogisticChance(Chance):
    """The logistic regression of whether a row is complete (Liu et al., 2024, section 2.3)."""

    def __init__(self, formula: str, terms: Terms, seen: Seen) -> None:
        self._seen = seen
        self._frame, self._count_name = seen.covariates(terms)
        self._design = design = Design.of_frame(terms, self._frame).checked(seen.table)
        merge = Merge.if_worthwhile(design.matrix[::-1], seen.complete)
        merged_weights = merge.total(seen.weights)
        matrix, self._to_user = whiten(merge.pick(design.matrix), merged_weights, design.names)
        self._maximum = logistic_maximum(matrix, merge.pick(seen.complete), merged_weights)
        self.rows = Individuals(seen.table, seen.weights, merge.kind, terms.columns)
        self.title = f"the logit of a row being complete: {formula}"
        self.assumption = depends_only_on(formula)
        self.notes = []
        if self._maximum.flat.size:
            # A logit beyond ±12 is a probability within 1e-5 of 0 or 1.
            certain = np.abs(self._maximum.point.x @ matrix)[merge.kind] > 12
            self.notes.append(
                f"Step one is separated: for everyone {describe_group(self.rows, certain)}, the "
                "model is certain whether the row is complete. That chance is taken as 0 or 1, and "
                "the coefficients involved are on a boundary. The estimate of N stands."
            )

    def summary(self) -> pd.DataFrame:
        to_user, maximum = self._to_user, self._maximum
        # A coefficient that changes along a flat direction of the likelihood is not determined.
        drift = np.linalg.norm(to_user @ maximum.flat, axis=1)
        se = np.sqrt(np.diag(to_user @ maximum.covariance @ to_user.T))
        se[drift > 1e-3 * np.linalg.norm(to_user, axis=1)] = np.nan
        return pd.DataFrame({"estimate": to_user @ maximum.point.x, "se": se}, self._design.names)

    def tabulate(self, last_count: int) -> CompleteProbabilities:
        seen = self._seen
        # If π does not depend on the count, one value serves for all counts.
        grid = np.arange(1.0, last_count + 1) if self._count_name in self._frame else np.ones(1)
        grid = self._usable_counts(grid)
        # The logit of π is a sum of parts, each a coefficient × loading(row) × curve(count).
        parts = SeparatedDesign.of(self._design, self._frame, self._count_name, seen.counts, grid)
        curves = parts.curves(grid)
        to_parts = self._to_user[parts.columns]
        scaled_curves = (to_parts @ self._maximum.point.x)[:, None] * curves

        never_complete = ~seen.complete
        in_range = scaled_curves[:, : int(seen.counts.max())]
        largest_logits = (in_range.T @ parts.loadings[:, never_complete]).max(axis=0)
        never_complete[never_complete] = largest_logits < -12
        self.refuse_if_never_complete(never_complete)
        loadings = parts.loadings[:, seen.complete]
        return CompleteProbabilities.of(
            loadings, curves, scaled_curves, to_parts @ determined_directions(self._maximum.flat)
        )

    def _usable_counts(self, grid: Array) -> Array:
        """Replace each count of the grid by one at which the missing formula can be evaluated.

        Most formulas take the grid as it is. A spline needs the counts clipped to the observed
        range. A factor needs observed counts, so each count takes the nearest one at or below it,
        or else the smallest.
        """
        observed = np.unique(self._seen.counts)
        probe = self._frame.take(np.zeros(len(grid), int)).reset_index(drop=True)
        for candidate in (grid, np.clip(grid, observed[0], observed[-1])):
            with suppress(DataError):
                matrix = self._design.for_frame(probe.assign(**{self._count_name: candidate}))
                if np.isfinite(matrix).all():
                    return candidate
        return observed[np.maximum(np.searchsorted(observed, grid, side="right") - 1, 0)]
