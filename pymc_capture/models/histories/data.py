"""The terms that a model of histories works out by itself, and the table of its occasions."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_capture.errors import DataError, warn
from pymc_capture.formulas.parsing import Terms, check_reserved, covariates
from pymc_capture.tables.periods import date_column
from pymc_capture.tables.table import Table, as_numbers
from pymc_capture.tables.times import as_times

# The built-in terms of the past: caught before, caught last time, number of earlier captures.
PAST = ("marked", "last", "times")


def occasion_frame(occasion_data: Table | None, occasions: int, terms: Terms) -> pd.DataFrame:
    """Check the user's occasion_data, and build a frame with a row for each occasion.

    It has the factor ``occasion``, and those columns of ``occasion_data`` that the formula uses.
    """
    numbers = np.arange(1, occasions + 1)
    if occasion_data is None:
        return pd.DataFrame({"occasion": pd.Categorical(numbers)})
    if len(occasion_data) != occasions:
        raise DataError(
            f"occasion_data has {len(occasion_data)} rows, but the histories have {occasions} "
            "occasions. Give one row for each occasion, in order."
        )
    if occasion_data.find("occasion"):
        remedy = f"In occasion_data it must run from 1 to {occasions}. Sort the rows, or rename it."
        column = occasion_data.column("occasion")
        occasion_data.refuse(as_numbers(column) != numbers, "occasion", column, remedy)
    elif name := date_column(occasion_data, ()):
        with suppress(DataError):  # Dates that cannot be read say nothing of the order.
            if not as_times(occasion_data, name).is_monotonic_increasing:
                warn(
                    f"The rows of occasion_data are not in the order of {name!r}. They are taken "
                    "as they stand, as occasions 1, 2, 3 and so on. Sort them if need be."
                )
    check_reserved(terms, (*PAST, "latent"), occasion_data)
    used = tuple(name for name in terms.columns if name != "occasion" and occasion_data.find(name))
    return covariates(occasion_data, replace(terms, columns=used)).assign(
        occasion=pd.Categorical(numbers)
    )
