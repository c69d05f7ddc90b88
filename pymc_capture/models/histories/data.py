"""The terms that a model of histories works out by itself, and the table of its occasions."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_capture.errors import DataError
from pymc_capture.formulas.parsing import Terms, check_reserved, covariates
from pymc_capture.tables.table import Table, as_numbers

PAST = ("marked", "last", "times")


def occasion_frame(given: Table | None, occasions: int, terms: Terms) -> pd.DataFrame:
    """A row for each occasion: the factor ``occasion``, and the formula's columns of ``given``."""
    numbers = np.arange(1, occasions + 1)
    if given is None:
        return pd.DataFrame({"occasion": pd.Categorical(numbers)})
    if len(given) != occasions:
        raise DataError(
            f"occasion_data has {len(given)} rows, but the histories have {occasions} occasions. "
            "Give one row for each occasion, in order."
        )
    if given.find("occasion"):
        remedy = f"In occasion_data it must run from 1 to {occasions}. Sort the rows, or rename it."
        column = given.column("occasion")
        given.refuse(as_numbers(column) != numbers, "occasion", column, remedy)
    check_reserved(terms, (*PAST, "latent"), given)
    used = tuple(name for name in terms.columns if name != "occasion" and given.find(name))
    return covariates(given, replace(terms, columns=used)).assign(occasion=pd.Categorical(numbers))
