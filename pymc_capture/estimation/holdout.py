"""Hide each list's known size, and estimate it from the other lists."""

from collections.abc import Callable

import pandas as pd

from pymc_capture.errors import DataError, EstimationError
from pymc_capture.estimation.allowance import widened
from pymc_capture.estimation.capture_table import CaptureTable
from pymc_capture.estimation.weighed import WeighedModels, quietly

_SIZES = ["N", "lower", "upper", "plausible_lower", "plausible_upper"]


def holdout(
    records: CaptureTable,
    method: Callable[[CaptureTable], WeighedModels],
    level: float,
    allowance: float,
) -> pd.DataFrame:
    if records.kind != "lists" or len(records.columns) < 3:
        raise DataError(
            "holdout() needs three lists or more: one as the population, and two to estimate it."
        )
    rows = []
    for place in range(len(records.columns)):
        truth, members = round(records.weights @ records.captures[:, place]), records.within(place)
        row: dict = {"truth": truth, "seen": members.seen, "problem": ""}
        try:
            if len(members.columns) < 2:
                raise EstimationError("Fewer than two other lists have any of its members.")
            with quietly():
                answer = method(members)
        except EstimationError as error:
            rows.append(row | {"problem": str(error)})
            continue
        interval = answer.distribution.interval(level)
        plausible = widened(answer.distribution, level, allowance)
        row |= dict(zip(_SIZES, (answer.N, *interval, *plausible), strict=True))
        row["in_interval"] = interval.lower <= truth <= interval.upper
        rows.append(row | {"in_range": plausible.lower <= truth <= plausible.upper})
    columns = ["truth", "seen", *_SIZES, "in_interval", "in_range", "problem"]
    table = pd.DataFrame(rows, pd.Index(records.labels, name="list"), columns)
    return table.astype({"in_interval": "boolean", "in_range": "boolean"})
