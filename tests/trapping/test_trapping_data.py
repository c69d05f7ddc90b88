"""Bad trapping data are refused by column and row; odd but valid data are taken."""

import numpy as np
import pandas as pd
import pytest

import pymc_capture as pc

PERIODS = pd.DataFrame({"period": [1, 2, 3], "traps": [3, 4, 4], "duration": [1, 2, 1]})
EVENTS = pd.DataFrame(
    {"period": [1, 1, 1, 2, 2], "time": [0, 0.5, 0.5, 1.5, 2], "recapture": [0, 0, 0, 1, 0]}
)


def heights(periods, events=EVENTS):
    return (
        pc.TrappingModel(periods, events, design="recapture")
        .specification.observations()
        .log_likelihood(9, np.array([-2.0]))
    )


@pytest.mark.parametrize(
    ("column", "values", "message"),
    [
        ("traps", [2, 4, 4], "'traps'.* 2 in row 0.*more events than traps"),
        ("traps", [3, 4.5, 4], "'traps'.*row 1.*whole number"),
        ("traps", [3, 4, 0], "'traps'.*row 2"),
        ("duration", [1, 2, 0], "'duration'.*row 2"),
        ("duration", [1, np.nan, 1], "'duration'.*missing.*row 1"),
        ("period", [1, 2, 2], "'period'.*row 2.*one row"),
        ("caught", [3, 2, 1], "'caught'.*row 2.*another number"),
    ],
)
def test_bad_periods(column, values, message):
    with pytest.raises(pc.DataError, match=message):
        heights(PERIODS.assign(**{column: values}))


@pytest.mark.parametrize(
    ("column", "values", "message"),
    [
        ("time", [0, 0.5, 1.5, 1.5, 2], "'time'.*1.5 in row 2.*outside its period"),
        ("time", [-1, 0.5, 0.5, 1.5, 2], "'time'.*row 0"),
        ("period", [1, 1, 1, 2, 7], "'period'.*7 in row 4.*The periods are"),
        ("recapture", [0, 0, 1, 0, 0], "'recapture'.*row 2.*only 0 marked"),
        ("recapture", [0, 0, 0, 2, 0], "'recapture'.*row 3.*Write 1"),
    ],
)
def test_bad_events(column, values, message):
    with pytest.raises(pc.DataError, match=message):
        heights(PERIODS, EVENTS.assign(**{column: values}))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pc.TrappingModel(PERIODS.assign(caught=[3, 5, 0])), "row 1.*more than the"),
        (lambda: pc.TrappingModel(PERIODS.assign(caught=0)), "without a catch"),
        (lambda: pc.TrappingModel(PERIODS, EVENTS[:0]), "without a catch"),
        (lambda: pc.TrappingModel(PERIODS), "no column 'caught'"),
        (lambda: pc.TrappingModel(PERIODS, EVENTS), 'row 3.*Use design="recapture"'),
        (lambda: pc.TrappingModel(PERIODS, design="recapture"), "needs events"),
        (lambda: pc.TrappingModel(PERIODS, design="release"), "not one of"),
        (lambda: pc.TrappingModel(PERIODS, behavioral_response=True), "cannot respond"),
        (lambda: heights(PERIODS.rename(columns={"duration": "durations"})), "Rename"),
        (lambda: pc.moran([5, -1]), "row 1"),
        (lambda: pc.moran([0, 0]), "without a catch"),
        (lambda: pc.moran(5), "must be a list"),
    ],
)
def test_bad_studies(build, message):
    with pytest.raises(pc.DataError, match=message):
        build()


def test_periods_may_be_named_or_dated_and_come_from_files(tmp_path):
    for labels in (["z", "night 10", "a"], ["2024-05-30", "2024-05-31", "2024-06-01"]):
        names = dict(enumerate(labels, 1))
        for name, table in (("periods", PERIODS), ("events", EVENTS)):
            table.assign(period=table["period"].map(names)).to_csv(tmp_path / name, index=False)
        assert list(heights(tmp_path / "periods", tmp_path / "events")) == list(heights(PERIODS))
    assert list(heights(PERIODS, EVENTS.astype({"period": str}))) == list(heights(PERIODS))


def test_numbered_periods_are_sorted_aloud():
    with pytest.warns(pc.CaptureWarning, match="sorted"):
        assert list(heights(PERIODS[::-1])) == list(heights(PERIODS))
    with pytest.warns(pc.CaptureWarning, match="sorted"):
        assert pc.moran(pc.load_rattus()[::-1]).N == pc.moran(pc.load_rattus()).N
