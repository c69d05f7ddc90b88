"""The layout is worked out from the columns, or the readings are offered. None is guessed."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pymc_capture as pc
from pymc_capture.estimation.layouts.calls import UnclearLayoutError
from pymc_capture.estimation.study import Study
from pymc_capture.tables.table import Table
from validation.studies.estimate import layouts

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
RNG = np.random.default_rng(0)
CAUGHT = (lambda x: x[x.any(axis=1)] * 1)(RNG.random((120, 3)) < 0.4)
ROWS = np.arange(len(CAUGHT))
LISTS = ["lab", "ward", "deaths"]
WHO, WHEN = np.nonzero(CAUGHT)
LOG = pd.DataFrame({"tag": WHO, "night": WHEN + 1})
OF_LOG = {"id": "tag", "occasion": "night"}


def wide(names, **more):
    return pd.DataFrame(CAUGHT, columns=names).assign(**more)


def tallied(names, count):
    return wide(names).value_counts().reset_index(name=count)


def layout_of(table, **given):
    return dict(Study.of(Table.of(table), given).layout)


def offered(table, **given):
    with pytest.raises(UnclearLayoutError) as refusal:
        layout_of(table, **given)
    return [
        {"command": x.command, **x.options} if x.command != "estimate" else dict(x.options)
        for x in refusal.value.calls
    ]


def test_no_reference_file_is_misread(reference_file):
    reference_file("hares.csv")  # This skips the test where there are no such files.
    outcomes = layouts.outcomes()
    assert len(outcomes) > 170
    assert [path.name for path, outcome in outcomes.items() if outcome == layouts.MISREAD] == []


CLEAR = {
    "lists beside flags": (wide(LISTS, female=ROWS % 2, smoker="No", id=ROWS), {"lists": LISTS}),
    "a list named as a trait": (
        wide(["lab", "ward", "rural"]),
        {"lists": ["lab", "ward", "rural"]},
    ),
    "a run and a named list": (wide(["h1", "h2", "lab"]), {"lists": ["h1", "h2", "lab"]}),
    "no frequencies": (wide(LISTS, freq=150.01 + ROWS / 100, F=ROWS * 0), {"lists": LISTS}),
    "ticks": (wide(LISTS).replace({1: "X", 0: None}), {"lists": LISTS}),
    "occasions out of order": (wide(["y1", "y10", "y2"]), {"histories": ["y1", "y2", "y10"]}),
    "an empty occasion": (wide(["t1", "t2", "t3"], t4=0), {"histories": ["t1", "t2", "t3", "t4"]}),
    "months": (
        wide(["May", "June", "July"], tagged=ROWS % 2),
        {"histories": ["May", "June", "July"]},
    ),
    "dates as names": (
        wide([f"2024-03-0{k}" for k in "123"]),
        {"histories": [f"2024-03-0{k}" for k in "123"]},
    ),
    "a total beside them": (wide(LISTS, captures=CAUGHT.sum(axis=1)), {"lists": LISTS}),
    "frequencies by content": (tallied(LISTS, "Anzahl"), {"lists": LISTS, "weights": "Anzahl"}),
    "counts beside flags": (
        pd.DataFrame({"arrests": ROWS % 3 + 1, "drugs": ROWS % 2, "homeless": ROWS % 5 // 4}),
        {"counts": "arrests"},
    ),
    "deaths": (
        wide(["y1", "y2", "y3"], died=ROWS % 9 == 0),
        {"histories": ["y1", "y2", "y3"], "losses": "died"},
    ),
    "strings": (
        pd.DataFrame({"History": ["011", "110"], "n": [9, 4]}),
        {"histories": "History", "weights": "n"},
    ),
    "a log with flags": (
        LOG.assign(recap=LOG["tag"].duplicated(), adult=WHO % 2, id=range(len(LOG))),
        OF_LOG,
    ),
    "one occasion in two spellings": (
        LOG.assign(date=pd.Timestamp("2025-03-01") + pd.to_timedelta(WHEN, "D"), dob="2020-01-01"),
        {"id": "tag", "occasion": "date"},
    ),
    "a log of registers": (
        pd.DataFrame(
            {
                "NHS number": WHO,
                "Source": np.array(LISTS)[WHEN],
                "notified": pd.Timestamp("2025-01-01") + pd.to_timedelta(WHO, "D"),
            }
        ),
        {"id": "NHS number", "source": "Source"},
    ),
    "ch is enough, as it always was": (
        pd.DataFrame(
            {"ch": ["01", "11"] * 3, "species": ["a", "b", "b"] * 2, "n": [3, 3, 1, 2, 2, 3]}
        ),
        {"histories": "ch"},
    ),
}


@pytest.mark.parametrize("name", CLEAR)
def test_a_clear_table_is_read(name):
    table, layout = CLEAR[name]
    assert layout_of(table) == layout


CLOCK = pd.Timestamp("2025-03-01 06:00") + pd.to_timedelta(WHEN * 24 * 60 + WHO, "min")
UNCLEAR = {
    "lists or occasions": (
        wide(["c1", "c2", "c3"]),
        [{"histories": ["c1", "c2", "c3"]}, {"lists": ["c1", "c2", "c3"]}],
    ),
    "a flag or a list": (
        wide(LISTS, diabetic=ROWS % 2),
        [{"lists": [*LISTS, "diabetic"]}, {"lists": LISTS}],
    ),
    "months out of order": (
        wide(["July", "June", "May"]),
        [{"histories": ["May", "June", "July"]}, {"histories": ["July", "June", "May"]}],
    ),
    "a radio's frequency": (
        wide(LISTS, id=ROWS, frequency=150_000 + ROWS),
        [{"lists": LISTS, "weights": "frequency"}, {"lists": LISTS}],
    ),
    "rows of zeros": (wide(LISTS).mul(ROWS > 0, axis=0), [{"lists": LISTS, "drop_unseen": True}]),
    "counts of zero": (
        pd.DataFrame({"captures": [0, 1, 1, 2]}),
        [{"counts": "captures", "drop_unseen": True}],
    ),
    "weight": (tallied(LISTS, "weight"), [{"lists": LISTS, "weights": "weight"}, {"lists": LISTS}]),
    "a count that may be frequencies": (
        wide(LISTS, count=ROWS % 4 + 1),
        [{"lists": LISTS, "weights": "count"}, {"lists": LISTS}],
    ),
    "counts of places": (
        pd.DataFrame({"site": list("abc"), "captures": [1, 5, 2]}),
        [{"counts": "captures"}],
    ),
    "totals called captures": (
        pd.DataFrame({"night": [1, 2, 3], "captures": [9, 4, 1]}),
        [{"counts": "captures"}, {"command": "removal", "caught": "captures", "occasion": "night"}],
    ),
    "an unnamed id": (
        LOG.rename(columns={"tag": "turtle"}),
        [{"id": "turtle", "occasion": "night"}],
    ),
    "two occasions": (LOG.assign(visit=WHO % 2), [OF_LOG, {"id": "tag", "occasion": "visit"}]),
    "unordered words": (
        LOG.assign(night=np.array(["wet", "dry", "cold"])[WHEN])
        .sort_index()
        .iloc[np.argsort(WHEN, kind="stable")],
        [OF_LOG | {"occasions": ["wet", "dry", "cold"]}],
    ),
    "clock times": (
        pd.DataFrame({"tag": WHO, "seen": CLOCK}),
        [
            {"id": "tag", "occasion": "seen", "pool": "day"},
            {"command": "intensity", "id": "tag", "time": "seen", "duration": 3},
        ],
    ),
    "deaths in notes": (
        LOG.assign(notes=np.where(np.arange(len(LOG)) == len(LOG) - 1, "cold, died later", None)),
        [OF_LOG | {"losses": "notes", "loss_values": ["cold, died later"]}, OF_LOG],
    ),
    "coordinates": (LOG.assign(lon=WHO / 100, lat=WHEN / 100), [OF_LOG]),
    "a night without one species": (
        LOG.assign(species=np.where(CAUGHT[WHO, 2], "vole", "mouse")),
        [
            OF_LOG | {"each": ["species"], "occasions": ["1", "2", "3"]},
            OF_LOG | {"covariates": ["species"]},
        ],
    ),
}


@pytest.mark.parametrize("name", UNCLEAR)
def test_an_unclear_table_gets_its_readings_and_each_of_them_runs(name):
    table, readings = UNCLEAR[name]
    assert offered(table) == readings
    with pytest.raises(pc.DataError) as refusal:
        pc.estimate(table)
    message = str(pickle.loads(pickle.dumps(refusal.value)))
    calls = [line.strip() for line in message.splitlines() if line.startswith("  pc.")]
    assert len(calls) == len(readings) and eval(calls[0], {"pc": pc, "data": table}) is not None


def test_a_row_for_everyone_on_every_night_may_not_be_a_log_of_captures():
    assert offered(pd.DataFrame({"tag": ROWS // 3, "night": ROWS % 3 + 1})[:30]) == [OF_LOG]


def test_a_covariate_that_changes_within_an_individual_needs_a_rule():
    log = LOG.assign(mass=20 + WHEN)
    assert offered(log, covariates="mass") == [
        {"covariates": ["mass"], "disagree": "first"} | OF_LOG
    ]
    assert layout_of(log, covariates="mass", disagree="mean")["disagree"] == "mean"


def test_flags_that_leave_rows_empty_do_not_hide_a_column_of_counts():
    table = pd.DataFrame({"hits": ROWS % 5 // 2 + 1, "drugs": ROWS % 2, "homeless": ROWS % 5 // 4})
    assert {"counts": "hits"} in offered(table)


def test_a_long_table_with_rows_for_misses_is_not_taken_for_a_log():
    table = wide([1, 2, 3], tag=ROWS).melt("tag", var_name="night", value_name="Detected")
    with pytest.raises(pc.DataError, match="'Detected' says that there was no capture in rows"):
        pc.estimate(table[1:])


def test_what_the_user_gives_settles_the_doubt():
    assert layout_of(UNCLEAR["rows of zeros"][0], drop_unseen=True)["lists"] == LISTS
    assert layout_of(UNCLEAR["a flag or a list"][0], covariates="diabetic")["lists"] == LISTS
    assert layout_of(UNCLEAR["an unnamed id"][0], id="turtle")["occasion"] == "night"
    assert layout_of(UNCLEAR["two occasions"][0], occasion="visit")["id"] == "tag"
    assert layout_of(UNCLEAR["clock times"][0], pool="day")["occasion"] == "seen"
    assert layout_of(LOG[["tag"]], id="tag") == {"id": "tag", "counts": "captures"}


@pytest.mark.parametrize("names", [LISTS, ["y1", "y2", "y3"]])
@pytest.mark.parametrize("slip", [2, "?", "yes?", None])
def test_a_bad_cell_is_refused_and_never_costs_its_column(names, slip):
    table = wide(names).astype(object)
    table.iloc[5, 1] = slip
    with pytest.raises(pc.DataError, match="row 5"):
        pc.estimate(table)


@given(
    st.sampled_from([name for name in CLEAR if name not in ("months", "dates as names")]),
    st.randoms(),
    st.sampled_from([str.upper, str.title, " {} ".format]),
)
def test_the_order_of_rows_and_columns_and_the_case_of_names_change_nothing(name, random, respell):
    table, layout = CLEAR[name]
    columns = random.sample(list(table), table.shape[1])
    shuffled = (
        table[columns].sample(frac=1, random_state=random.randrange(99)).rename(columns=respell)
    )

    def plain(options):
        return {
            key: sorted(x.strip().lower() for x in np.atleast_1d(names))
            for key, names in options.items()
        }

    assert plain(layout_of(shuffled)) == plain(layout)


def test_the_report_says_how_it_was_read_and_picks_no_covariate():
    table = wide(
        LISTS, id=ROWS, sex=np.resize(["f", "m"], len(ROWS)), town=np.resize(list("xyz"), len(ROWS))
    )
    result = pc.estimate(table)
    assert pc.estimate(table, lists=LISTS).N == result.N
    assert result.to_dict()["columns"] == {"the lists": LISTS, "not used": ["id", "sex", "town"]}
    text = str(result)
    assert (
        f"  pc.estimate(data, lists={LISTS})\n" in text
        and "may affect capture: 'sex', 'town'" in text
    )
