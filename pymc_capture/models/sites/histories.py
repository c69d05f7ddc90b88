"""Read the histories of animals within sites, from marks or from independent observers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymc_capture.contract import Tables
from pymc_capture.errors import DataError
from pymc_capture.formulas.design import frequencies
from pymc_capture.models.sites.data import Catches, Survey, effort_of_sites, places_of
from pymc_capture.tables.histories import capture_matrix
from pymc_capture.tables.losses import unused_losses
from pymc_capture.tables.screening.doubles import repeated_ids
from pymc_capture.tables.screening.overlooked import unused_frequencies
from pymc_capture.tables.table import Table

_MOST_ANIMALS = 10_000_000


@dataclass(frozen=True, kw_only=True)
class HistorySurvey(Survey):
    columns: Sequence[str]  # a column for each occasion, or one of strings

    def tables(self, catches: Catches) -> Tables:
        assert catches.histories is not None
        frame = pd.DataFrame(
            {name: self.sites.column(name).array[catches.site] for name in self.key}
        )
        if len(self.columns) == 1:
            frame[self.columns[0]] = ["".join(map(str, row)) for row in catches.histories.tolist()]
        else:
            frame[list(self.columns)] = catches.histories
        return self.sites.frame, frame


def read_histories(
    sites: Table,
    captures: Table,
    key: Sequence[str],
    columns: Sequence[str],
    weights: str | None,
    effort: Sequence[str],
) -> HistorySurvey:
    used = [*key, *columns]
    notes = unused_losses(captures, "fit a HistoryModel, which allows for losses", used)
    if weights is None and not captures.weights:
        notes += unused_frequencies(captures, used, columns) + repeated_ids(captures, used)
    captures, counts = frequencies(captures, weights)
    if counts.sum() > _MOST_ANIMALS:
        raise DataError(f"There are {counts.sum():,.0f} animals. The limit is {_MOST_ANIMALS:,}.")
    site = places_of(captures, key, sites)
    histories = capture_matrix(captures, columns)
    if (is_unseen := ~histories.any(axis=1)).any():
        raise DataError(
            f"There is no capture in {captures.name_rows(is_unseen)}. Delete each such row. A site "
            "where nothing was seen needs only its row in the table of sites."
        )
    each = np.arange(len(site)).repeat(counts.astype(int))
    catches = Catches.of_histories(site[each], histories[each], len(sites))
    occasions = columns if len(columns) > 1 else range(1, histories.shape[1] + 1)
    return HistorySurvey(
        sites=replace(sites, weights=None),
        key=key,
        occasions=list(map(str, occasions)),
        effort=effort_of_sites(sites, effort, catches.first + catches.again),
        catches=catches,
        notes=notes,
        columns=columns,
    )
