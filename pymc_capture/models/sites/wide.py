"""Read removals from a row for each site, with a column for each pass."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_capture.contract import Tables
from pymc_capture.errors import DataError
from pymc_capture.models.sites.data import (
    Catches,
    Survey,
    catches_in,
    effort_of_sites,
    refuse_repeated_sites,
)
from pymc_capture.tables.screening.doubles import margin_labels, refuse_margins
from pymc_capture.tables.table import Table


@dataclass(frozen=True, kw_only=True)
class WideSurvey(Survey):
    def tables(self, catches: Catches) -> Tables:
        frame = self.sites.frame.copy()
        for name, caught, made in zip(self.occasions, catches.first, self.made, strict=True):
            frame[name] = caught.astype(int) if made.all() else np.where(made, caught, np.nan)
        return (frame,)


def read_wide(
    sites: Table, key: Sequence[str], passes: Sequence[str], effort: Sequence[str]
) -> WideSurvey:
    if (is_sum := margin_labels(pd.Series(passes))).any() and not is_sum.all():
        raise DataError(f"{passes[int(is_sum.argmax())]!r} is a total, not a catch. Leave it out.")
    refuse_repeated_sites(sites, key)
    caught = np.array([catches_in(sites, name) for name in passes])
    catches = Catches(np.nan_to_num(caught))
    refuse_margins(sites, catches.seen)
    blank = np.isnan(caught)
    # A blank after the last pass is usual. Any other may well stand for a catch of 0.
    doubtful = (blank[:-1] & ~blank[1:]).any(axis=0) if (caught == 0).any() else blank.any(axis=0)
    note = (
        f"A blank is taken for a pass that was not made, in {sites.name_rows(doubtful)}. If the "
        "pass was made and caught nothing, write 0: it changes N."
    )
    return WideSurvey(
        sites=sites,
        key=key,
        occasions=[str(sites.column(name).name) for name in passes],
        effort=effort_of_sites(sites, effort, caught),
        catches=catches,
        notes=[note] if doubtful.any() else [],
    )
