"""Hide each list's known size, and estimate it from the other lists."""

from collections.abc import Callable

import pandas as pd

from pymc_capture.errors import DataError, EstimationError, quietly
from pymc_capture.estimation.allowance import plausible_range
from pymc_capture.estimation.data.capture_table import CaptureTable
from pymc_capture.estimation.weighed import WeighedModels

_SIZES = ["N", "lower", "upper", "plausible_lower", "plausible_upper"]


def holdout(
    table: CaptureTable,
    method: Callable[[CaptureTable], WeighedModels],
    level: float,
    allowance: float,
) -> pd.DataFrame:
    """Estimate each list's size from the other lists, and compare it with the true size.

    ``method`` estimates N from a table. ``PopulationEstimate.holdout`` describes the columns.
    """
    if table.kind != "lists" or len(table.columns) < 3:
        raise DataError(
            "holdout() needs three lists or more: one as the population, and two to estimate it."
        )
    rows = []
    for place in range(len(table.columns)):
        truth = round(table.weights @ table.captures[:, place])
        members = table.within(place)
        row: dict = {"truth": truth, "seen": members.seen, "problem": ""}
        try:
            if len(members.columns) < 2:
                raise EstimationError("Fewer than two other lists have any of its members.")
            with quietly():
                weighed = method(members)
        except (DataError, EstimationError) as error:
            rows.append(row | {"problem": str(error)})
            continue
        interval = weighed.distribution.interval(level)
        plausible = plausible_range(members, weighed.distribution, level, allowance)
        row |= dict(zip(_SIZES, (weighed.N, *interval, *plausible), strict=True))
        row["in_interval"] = interval.lower <= truth <= interval.upper
        rows.append(row | {"in_range": plausible.lower <= truth <= plausible.upper})
    columns = ["truth", "seen", *_SIZES, "in_interval", "in_range", "problem"]
    result = pd.DataFrame(rows, pd.Index(table.labels, name="list"), columns)
    # These nullable booleans stay missing for a list that has no estimate.
    return result.astype({"in_interval": "boolean", "in_range": "boolean"})
