"""The ways to lay a spatial study out give one answer, and bad input is refused by its row."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pymc_capture as pc

CAPTURES, TRAPS = pc.load_simulated_voles()
SIZES = {"buffer": 60, "spacing": 10}
NIGHTS = [f"effort{t}" for t in range(1, 6)]
# The traps of the first row were shut on night 2.
WIDE = TRAPS.assign(**dict.fromkeys(NIGHTS, 1)).assign(effort2=(TRAPS["y"] > 0) * 1)
OPEN = CAPTURES[(CAPTURES["occasion"] != 2) | ~CAPTURES["detector"].str.endswith("1")]
USAGE = WIDE[NIGHTS].astype(str).apply("".join, axis=1)
LONG = pd.wide_to_long(WIDE, "effort", "detector", "occasion").reset_index()
HABITAT = pc.SpatialModel(CAPTURES, TRAPS, **SIZES).habitat
quiet = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")


def fit(captures=CAPTURES, detectors=TRAPS, **options):
    sizes = {} if "habitat" in options else SIZES
    return pc.SpatialModel(captures, detectors, **sizes | options).fit()


def answer(*tables, **options):
    own = fit(*tables, **options)
    # New data from the fit must be readable in the same way.
    again = own.specification.rebuild(own.simulate(seed=1)).specification
    assert again.hectares == own.specification.hectares and again.size == own.specification.size
    return approx([own.n, own.N, own.loglik], rel=1e-7)


def as_dates(table):
    return table.assign(
        occasion=pd.Timestamp("2025-06-01") + pd.to_timedelta(table["occasion"], "D")
    )


@pytest.mark.parametrize(
    ("captures", "detectors", "options"),
    [
        (OPEN.sample(frac=1, random_state=0), WIDE[::-1], {}),
        (OPEN, LONG, {}),
        (OPEN, LONG[LONG["effort"] > 0].drop(columns="effort"), {}),
        (OPEN, TRAPS.assign(usage=USAGE), {}),
        (OPEN, TRAPS.assign(Usage=USAGE.astype(int)), {}),
        (
            OPEN,
            WIDE.rename(columns=lambda x: x.replace("effort", "n")),
            {"effort": [f"n{t}" for t in range(1, 6)]},
        ),
        (as_dates(OPEN), as_dates(LONG), {}),
        (as_dates(OPEN), WIDE, {}),
        (as_dates(OPEN), WIDE, {"pool": "day"}),
        (OPEN.assign(occasion=OPEN["occasion"] + 150), WIDE, {}),
        (
            OPEN.assign(occasion=OPEN["occasion"].map(dict(enumerate("zabcde")))),
            WIDE,
            {"occasions": list("abcde")},
        ),
        (OPEN.merge(TRAPS).drop(columns="detector"), WIDE, {}),
        (OPEN, WIDE.assign(x=WIDE["x"] + 2.7e6, y=WIDE["y"] + 6e6), {}),
        (
            OPEN.set_axis(["tag", "night", "stake", "sex"], axis=1),
            WIDE.rename(columns={"detector": "stake", "x": "east", "y": "north"}),
            {
                "id": "tag",
                "occasion": "night",
                "detector_id": "stake",
                "coordinates": ("east", "north"),
            },
        ),
        (
            OPEN.rename(columns={"detector": "Trap ID"}),
            WIDE.rename(columns={"detector": "Trap ID"}),
            {},
        ),
        (OPEN.assign(Session="May"), WIDE, {}),
        (OPEN, WIDE, {"habitat": HABITAT.sample(frac=1, random_state=0)}),
    ],
)
def test_every_layout_gives_the_same_fit(captures, detectors, options):
    own = fit(OPEN, WIDE)
    assert [own.n, own.N, own.loglik] == answer(captures, detectors, **options)
    assert approx(fit(OPEN).N, rel=1e-4) != own.N


@pytest.mark.parametrize("line", ["{usage}", "{spaced}", "{usage} /{side}", "{spaced} / {side} 2"])
@pytest.mark.parametrize("header", ["", "# Detector x y\n"])
def test_secr_s_trap_file_may_have_usage_and_covariates(tmp_path, line, header):
    sides = np.where(TRAPS["x"] > 40, "east", "west")
    rows = zip(TRAPS.to_numpy(), USAGE, sides, strict=True)
    text = "".join(
        f"{name} {x} {y} {line.format(usage=usage, spaced=' '.join(usage), side=side)}\n"
        for (name, x, y), usage, side in rows
    )
    (path := tmp_path / "trap.txt").write_text(header + text)
    formula = "~ V1" if "/" in line else "~ 1"
    with pytest.warns(pc.CaptureWarning, match="secr's trap file"):
        found = fit(OPEN, path, capture=formula)
    assert found.loglik == approx(fit(OPEN, WIDE.assign(V1=sides), capture=formula).loglik)


def test_a_table_with_a_header_is_not_taken_for_a_trap_file(tmp_path):
    (path := tmp_path / "traps.csv").write_text("site,1,2\nA1,5,3\nA2,4,0\n")
    assert list(pc.read(path)) == ["site", "1", "2"]


def test_effort_scales_the_hazard_and_leaves_density():
    plain, doubled = (
        fit(CAPTURES, TRAPS.assign(effort=x), detection="hazard-halfnormal") for x in (1, 2)
    )
    assert (plain.params - doubled.params).tolist() == approx([np.log(2), 0, 0], abs=1e-6)


TWO = pd.concat([CAPTURES.assign(year=2024), CAPTURES.query("occasion < 4").assign(year=2025)])


def test_sessions_with_no_shared_parameter_are_separate_fits():
    apart = dict.fromkeys(["capture", "scale", "density"], "~ session")
    both = fit(TWO, session="year", **apart)
    each = [fit(rows).density() for _, rows in TWO.groupby("year")]
    assert both.density().to_numpy() == approx(np.array(each), rel=1e-4)
    assert both.density("km2").index.tolist() == [2024, 2025]
    assert both.activity_centers().index.names == ["year", "id"]
    assert [own["session"] for own in both.to_dict()["sessions"]] == ["2024", "2025"]
    assert both.density_surface().groupby("session")["expected"].mean().tolist() == approx(
        both.density()["estimate"].tolist()
    )
    conditional = both.model.fit("conditional").density()
    assert conditional[["estimate", "se"]].to_numpy() == approx(np.array(each)[:, :2], rel=1e-4)


@pytest.mark.parametrize(
    ("captures", "options"),
    [
        (TWO, {"occasions": [5, 3]}),
        (TWO, {"occasions": {"2024": 5, 2025: [1, 2, 3]}}),
        (TWO.assign(occasion=TWO["occasion"] + 5 * (TWO["year"] - 2024)), {}),
        (TWO, {"capture": "~ year"}),
        (TWO.assign(season=TWO["year"].map({2024: "wet", 2025: "dry"})), {"capture": "~ season"}),
    ],
)
def test_the_ways_to_describe_sessions_agree(captures, options):
    """A column that changes only between sessions is theirs, and not the animals'."""
    own = fit(TWO, session="year", capture="~ session")
    assert [own.n, own.N, own.loglik] == answer(
        captures, session="year", **{"capture": "~ session"} | options
    )


@quiet
def test_a_session_that_caught_nothing_halves_the_density():
    marked = pd.concat(
        [CAPTURES.assign(session=1), pd.DataFrame([{"session": 2, "id": "NONE", "occasion": 5}])]
    )
    for both in (fit(marked), fit(CAPTURES.assign(session=1), occasions={1: 5, 2: 5})):
        assert both.density()["estimate"].tolist() == approx([fit().density()["estimate"] / 2] * 2)
    apart = fit(marked, density="~ session").density()
    assert apart.loc[1].tolist() == approx(fit().density().tolist(), rel=1e-3)
    assert apart.loc[2, "estimate"] < 1e-3


@quiet
def test_a_death_may_be_a_column_a_word_or_a_minus_sign():
    dies = ~CAPTURES.duplicated("id", keep="last") & (CAPTURES["id"] % 5 == 0)
    own = fit(CAPTURES.assign(died=dies * 1), losses="died")
    expected = [own.n, own.N, own.loglik]
    assert expected == answer(CAPTURES.assign(occasion=CAPTURES["occasion"] * (1 - 2 * dies)))
    fates = CAPTURES.assign(fate=np.where(dies, "K", "R"))
    assert expected == answer(fates, losses="fate", loss_values=["K"])
    assert own.loglik > fit().loglik and own.simulate(seed=1)["died"].any()


def test_rounded_cells_keep_their_area():
    cells = pc.SpatialModel(CAPTURES, TRAPS, buffer=60, spacing=7.5).habitat
    found = fit(habitat=cells.round()).specification.hectares
    assert found == approx(len(cells) * 7.5**2 / 1e4, rel=3e-3)


def changed(table, row, **values):
    table = table.astype(dict.fromkeys(values, object))
    table.loc[row, list(values)] = list(values.values())
    return table


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"captures": changed(CAPTURES, 7, detector="Z9")}, "'Z9' in row 7.*no such detector"),
        ({"captures": changed(CAPTURES, 7, detector=None)}, "missing value, in row 7"),
        (
            {"captures": changed(OPEN.merge(TRAPS), 3, x=7).drop(columns="detector")},
            "row 3.*no such",
        ),
        ({"detectors": WIDE}, r"in rows? \d+.*no effort on that occasion"),
        ({"captures": changed(CAPTURES, 1, id=1)}, 'rows 0, 1.*two traps.*detector="proximity"'),
        ({"captures": changed(CAPTURES, 2, occasion=9), "occasions": 5}, "row 2.*not among"),
        ({"captures": changed(CAPTURES, 2, occasion=2025)}, "runs from 1 to 2025"),
        ({"captures": CAPTURES.assign(died=1), "losses": "died"}, "lost at an earlier capture"),
        ({"captures": changed(CAPTURES, 0, sex="f"), "scale": "~ sex"}, "more than one value"),
        (
            {"captures": CAPTURES.assign(w=CAPTURES["id"] - 1), "scale": "~ log(w)"},
            "row 0.*log of 0",
        ),
        ({"captures": CAPTURES.assign(marked=1), "capture": "~ marked"}, "reserved term"),
        ({"captures": CAPTURES.drop(columns="id")}, "In the captures.*no column 'id'.*id="),
        ({"captures": CAPTURES.drop(columns="detector")}, "detector_id="),
        (
            {"detectors": TRAPS.assign(x=TRAPS["x"] / 1e5 + 12, y=TRAPS["y"] / 1e5 - 40)},
            "degrees.*UTM",
        ),
        ({"detectors": TRAPS.rename(columns={"x": "lon", "y": "lat"})}, "'lon' is in degrees"),
        ({"detectors": TRAPS.assign(x=0, y=0)}, "at one place"),
        ({"detectors": changed(TRAPS, 4, x=None)}, "'x' has 1 missing value, in row 4"),
        ({"detectors": changed(TRAPS, 4, detector="A1")}, "rows 0, 4.*one row for each detector"),
        ({"detectors": changed(LONG, 60, x=1)}, "row 60.*stood elsewhere"),
        (
            {"detectors": CAPTURES.merge(TRAPS).drop_duplicates(["occasion", "detector"])},
            "caught nothing",
        ),
        ({"detectors": changed(WIDE, 5, effort3=-1)}, "'effort3'.*row 5.*0 or more"),
        ({"detectors": changed(WIDE, 5, effort3=None)}, "blank or too short in row 5"),
        ({"detectors": WIDE, "occasions": 6}, "6 occasions, but effort for 5"),
        (
            {"detectors": changed(TRAPS, 9, y=5000), "habitat": HABITAT},
            "row 9.*from the nearest cell",
        ),
        ({"detectors": TRAPS.assign(b=TRAPS.index), "capture": "~ log(b)"}, "detectors in row 0"),
        ({"habitat": pd.concat([HABITAT, HABITAT[:1]], ignore_index=True)}, "rows 0, .*overlap"),
        ({"habitat": HABITAT[HABITAT["x"] % 20 == 5]}, "2 nearest neighbours"),
        ({"habitat": HABITAT, "spacing": 20}, "10 apart"),
        ({"habitat": HABITAT, "buffer": 50}, "not both"),
        (
            {"captures": TWO, "session": "year", "habitat": HABITAT.assign(year=2024)},
            "session '2025'",
        ),
        ({"buffer": 1e5, "spacing": 0.01}, "limits are 1,000,000 cells"),
        ({"buffer": 5, "spacing": 50}, "too large"),
        ({"buffer": -1}, "above 0"),
        ({"density": "~ forest"}, "Give habitat="),
        ({"density": "~ 0 + x"}, "needs its intercept"),
        ({"density": "~ session"}, "there is only one"),
        ({"capture": "~ bait"}, "no column 'bait'.*marked_here"),
        ({"capture": "~ occasion * marked"}, "collinear"),
        ({"capture": "~ latent"}, "classes=2"),
        ({"classes": 2}, "how the classes differ"),
        ({"detector": "camera"}, "not one of 'multi'"),
    ],
)
@quiet
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(pc.DataError, match=message):
        fit(**arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"captures": pd.concat([CAPTURES, CAPTURES[:1]], ignore_index=True)},
            "row 119.*counted once",
        ),
        (
            {"captures": CAPTURES.query("occasion != 3")},
            "Nothing was caught where 'occasion' is '3'",
        ),
        ({"captures": as_dates(CAPTURES.query("occasion != 3"))}, "Only the 4 dates"),
        ({"captures": TWO.assign(id=TWO["id"] + TWO["year"] * 100)}, "merged.*session="),
        ({"captures": CAPTURES.assign(died=(CAPTURES.index == 118) * 1)}, 'losses="died"'),
        ({"captures": CAPTURES.assign(species=CAPTURES["sex"])}, "one population"),
        ({"captures": changed(CAPTURES, 118, id=None), "blank_ids": "skip"}, "Skipped 1 row"),
        ({"detectors": TRAPS.assign(trap_nights=TRAPS.index + 1)}, "name it in effort="),
        ({"detectors": TRAPS.assign(effort=USAGE.astype(int))}, "call the column usage"),
        (
            {
                "detectors": TRAPS.assign(x=TRAPS["x"] / 15, y=TRAPS["y"] / 15),
                "buffer": 4,
                "spacing": 0.5,
            },
            "only 1 m apart",
        ),
    ],
)
def test_a_likely_slip_gets_a_warning(arguments, message):
    with pytest.warns(pc.CaptureWarning, match=message):
        fit(**arguments)


@pytest.mark.parametrize("sizes", [{}, SIZES])
def test_with_no_recapture_at_a_second_detector_sigma_has_no_estimate(sizes):
    at_home = CAPTURES.assign(detector=CAPTURES.groupby("id")["detector"].transform("first"))
    with pytest.raises(pc.EstimationError, match=r"second detector.*σ has no estimate"):
        pc.SpatialModel(at_home, TRAPS, **sizes).fit()


def test_distant_grids_need_no_cells_between_them():
    far = TRAPS.assign(detector=TRAPS["detector"] + "x", x=TRAPS["x"] + 5e6)
    model = pc.SpatialModel(CAPTURES, pd.concat([TRAPS, far]), **SIZES)
    assert len(model.habitat) == 2 * len(HABITAT) and approx(fit().N) == model.fit().N
