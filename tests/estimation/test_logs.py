"""pc.estimate on a log gives what it gives on the table that the log is reshaped to."""

import numpy as np
import pandas as pd
import pytest

import pymc_capture as pc

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")


def log():
    rng = np.random.default_rng(1)
    tag, night = np.nonzero(rng.random((150, 3)) < 0.35)
    dates = pd.Timestamp("2025-06-02") + pd.to_timedelta(7 * night + tag % 3, "D")
    table = pd.DataFrame({"tag": tag, "night": night + 1, "date": dates, "site": tag % 2})
    table["register"] = np.array(["lab", "ward", "gp"])[night]
    table["sex"] = pd.Series(np.where(tag % 5 < 2, "f", "m")).mask(tag % 7 == 0)
    is_last = ~table["tag"].duplicated(keep="last")
    return table.assign(end=np.where(is_last & (tag % 9 == 0), "K", "R"), mass=20 + tag % 4 + night)


HISTORIES = {"histories": "ch"}
CASES = {
    "occasions": (pc.to_histories, {"occasion": "night", "occasions": 4}, HISTORIES),
    "weeks": (pc.to_histories, {"occasion": "date", "pool": "week"}, HISTORIES),
    "losses": (
        pc.to_histories,
        {"occasion": "night", "losses": "end", "loss_values": ["K"]},
        HISTORIES,
    ),
    "lists": (
        pc.to_lists,
        {"source": "register", "disagree": "mean"},
        {"lists": ["gp", "lab", "ward"]},
    ),
    "counts": (pc.to_counts, {}, {"counts": "captures"}),
}


@pytest.mark.parametrize("name", CASES)
def test_a_log_gives_what_its_individuals_give(name):
    reshape, options, layout = CASES[name]
    covariates = {"lists": ["sex", "mass"], "losses": ["sex"]}.get(name, [])
    options = options | {"id": ["site", "tag"], "covariates": covariates}
    result = pc.estimate(log(), **options, **(layout if name == "counts" else {}))
    wanted = pc.estimate(reshape(log(), **options), **layout, covariates=covariates)
    assert (result.n, result.N, result.interval()) == (wanted.n, wanted.N, wanted.interval())


def test_the_occasions_keep_their_dates_and_the_warnings_reach_the_report():
    table = log()
    table.loc[0, "tag"] = np.nan
    result = pc.estimate(table, id="tag", occasion="date", pool="week", blank_ids="skip")
    assert result.completeness().index[0] == "2025-06-02/2025-06-08"
    assert result.to_dict()["warnings"][0].startswith("Skipped 1 row with no id (row 0)")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"id": "tag", "occasion": "night", "weights": "mass"}, "takes no weights="),
        ({"id": "tag", "occasion": "night", "unsurveyed": True}, "does not show which occasions"),
        ({"id": "tag", "source": "register", "losses": "end"}, "A log of lists takes no losses="),
        ({"id": "tag", "source": "register", "occasion": "night"}, "takes no occasion="),
        ({"id": "tag", "histories": "ch"}, "makes the table a log"),
        ({"id": "tag", "counts": "mass"}, 'Give counts="captures"'),
        ({"counts": "mass", "pool": "week"}, "pool= is for a log"),
        ({"id": "tag", "occasion": "night", "covariates": "mass"}, "more than one value"),
        ({"id": "tag", "occasion": "night", "blank_ids": "drop"}, "not one of"),
    ],
)
def test_what_a_log_cannot_take_is_refused(options, message):
    with pytest.raises(pc.DataError, match=message):
        pc.estimate(log(), **options)
