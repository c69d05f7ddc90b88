import datetime

import pandas as pd
import pytest

from pymc_capture.errors import DataError
from pymc_capture.tables.table import Table
from pymc_capture.tables.times import as_times

MOMENTS = pd.to_datetime(["2015-05-29 00:05", "2015-09-01 12:30", "2015-05-29 18:45"])


def times(values):
    return as_times(Table.of(pd.DataFrame({"time": values})), "time").tolist()


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y"],
)
def test_dates(spelling):
    assert times(MOMENTS.strftime(spelling)) == MOMENTS.normalize().tolist()


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M", "%m/%d/%Y %I:%M %p", "%d%b%Y %H:%M:%S"]
)
def test_dates_with_a_clock(spelling):
    assert times(MOMENTS.strftime(spelling)) == MOMENTS.tolist()


def test_numbers_and_datetimes_pass_through():
    assert times([1, 3]) == times(["1", "3.0"]) == [1.0, 3.0]
    assert times(MOMENTS) == times(MOMENTS.tz_localize("UTC")) == MOMENTS.tolist()
    assert times([datetime.date(2015, 1, 2)]) == [pd.Timestamp("2015-01-02")]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1/1/2024", "01/02/2024"], "'01/02/2024' in row 1.*February.*January.*date_order"),
        (["15-05-29", "15-06-01"], "swapped"),
        (["13/1/2024", "14/1/2024", "1/13/2024"], "'1/13/2024' in row 2"),
        (["2024-02-01", "13/01/2024", "14/01/2024"], "one spelling"),
        (["2024-02-30", "2024-02-01"], "'2024-02-30'"),
        (["13/1/2024", "today"], "'today'"),
        (["10:30", "11:00"], "all numbers, or all dates"),
        (["1.5", "2", "dusk"], "'dusk' in row 2"),
        ([20240131, 20240132, 20240201], "20240132"),
        ([1.0, None], "missing"),
        (pd.to_timedelta([1, 2], unit="D"), "durations"),
    ],
)
def test_refusals_name_the_cause(values, message):
    with pytest.raises(DataError, match=message):
        times(values)
