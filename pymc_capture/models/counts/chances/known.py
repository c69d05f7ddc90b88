"""π given by the user, as when only a planned share of those seen is measured."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import scipy

from custom_ops.kernels import Array
from pymc_capture.errors import DataError
from pymc_capture.models.counts.chances.base import Chance, Seen
from pymc_capture.models.counts.two_step import CompleteProbabilities

KnownFunction = Callable[[pd.DataFrame], Any]
"""A function of the table that gives each row's chance of being complete."""

_NAME = "The chance of being complete"
_LEAST_PVALUE = 0.001  # Below this, the numbers of complete rows contradict the chance.


class KnownChance(Chance):
    """A known chance that a row is complete (Liu et al., 2024, Corollary 1)."""

    title = "a known chance of a row being complete"
    assumption = "The chance that a row is complete is exactly as it was given."

    def __init__(self, function: KnownFunction, seen: Seen) -> None:
        table = seen.table
        self._function, self._seen = function, seen
        self._count_name = table.find(seen.count_name)
        if self._count_name is None:
            raise DataError(
                "A known chance is needed at other counts than those observed, so the count must "
                f"be a column. Work {seen.count_name!r} out as a column first."
            )
        self.rows = seen.individuals()
        chance = self._at(seen.counts)
        remedy = "But that row is complete. Correct the function given as missing."
        table.refuse((chance == 0) & seen.complete, _NAME, chance, remedy)
        remedy = "But that row has a gap. Allow for accidental gaps, or give missing a formula."
        table.refuse((chance == 1) & ~seen.complete, _NAME, chance, remedy)
        self.notes = self._contradictions(chance)

    def _at(self, counts: Any) -> Array:
        """The user's chance for every row, if the rows had these counts."""
        table = self._seen.table
        rows = table.frame.copy()
        rows[self._count_name] = np.broadcast_to(counts, len(rows)).astype(np.int64)
        try:
            result = self._function(rows)
        except KeyError as error:
            raise DataError(
                f"The function given as missing asks for {error}, which it cannot find. It gets "
                "the whole table, and must work at any count."
            ) from error
        if isinstance(result, pd.Series) and rows.index.is_unique:
            # A function may sort or group its rows.
            is_reordered = len(result) == len(rows) and result.index.isin(rows.index).all()
            result = result.reindex(rows.index) if is_reordered else result
        try:
            chance = np.broadcast_to(np.asarray(result, dtype=float), len(rows))
        except (TypeError, ValueError):
            raise DataError(
                "The function given as missing must return one number, or one for each row."
            ) from None
        where = "" if np.ndim(counts) else f" at a count of {counts}"
        remedy = (
            "It must lie between 0 and 1 for everyone seen and at every count, so it can use only "
            "columns without gaps."
        )
        table.refuse(~((chance >= 0) & (chance <= 1)), _NAME + where, chance, remedy)
        return chance

    def _contradictions(self, chance: Array) -> list[str]:
        """Warn if the complete rows are too many or too few, among those seen once or again."""
        seen = self._seen
        again = (seen.counts > 1).astype(int)
        by_row = seen.weights * [seen.complete, chance, chance * (1 - chance)]
        observed, expected, variance = (np.bincount(again, values, 2) for values in by_row)
        # The half is a continuity correction, and the 1 keeps rare gaps from raising an alarm.
        statistic = (np.maximum(np.abs(observed - expected) - 0.5, 0) ** 2 / (variance + 1)).sum()
        if scipy.special.chdtrc(2, statistic) >= _LEAST_PVALUE:
            return []
        return [
            f"The known chance does not fit the data. It expects {expected[0]:,.0f} complete rows "
            f"among those seen once and {expected[1]:,.0f} among the rest, but there are "
            f"{observed[0]:,.0f} and {observed[1]:,.0f}. N is wrong if the chance is. Correct it, "
            "or give missing a formula."
        ]

    def tabulate(self, last_count: int) -> CompleteProbabilities:
        seen = self._seen
        table = np.array([self._at(count) for count in range(1, last_count + 1)])
        largest = table[: int(seen.counts.max())].max(axis=0)
        remedy = (
            "It is that at every count, so no complete row can stand for those individuals. "
            "Leave the covariate with gaps out of the model."
        )
        seen.table.refuse(largest == 0, _NAME, largest, remedy)
        return CompleteProbabilities.of_table(table[:, seen.complete])
