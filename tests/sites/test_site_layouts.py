"""Every layout of sites gives the same fit, and a bad one gets an error with its row."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pymc_capture as pc
from pymc_capture.cli import main
from validation.studies.site_model import Design

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
Y = ["y1", "y2", "y3"]
WIDE = Design(24, 3, "poisson").draw(np.random.default_rng(3))[0]["sites"]
WIDE = WIDE.assign(site=[f"S{k}" for k in range(24)], area=np.resize([1.0, 2], 24))
WIDE.loc[4, Y] = 0
SITES = WIDE.drop(columns=Y)
LONG = WIDE.melt(list(SITES), Y, "pass", "caught").assign(**{"pass": np.repeat([1, 2, 3], 24)})
PASSES = LONG[["site", "pass", "caught"]]
FISH = PASSES.loc[PASSES.index.repeat(PASSES["caught"]), ["site", "pass"]].reset_index(drop=True)
DATES = pd.Timestamp("2025-06-01") + pd.to_timedelta(LONG["pass"] + LONG.index % 24, "D")
FORMULAS = {"abundance": "~ cover", "capture": "~ cover", "area": "area"}
ONE = {"passes": "caught"}
LAYOUTS = {
    "wide": ([WIDE], {"passes": Y}),
    "sites in the index": ([WIDE.set_index("site")], {"passes": Y}),
    "long": ([LONG], ONE),
    "covariates written once": ([LONG.assign(cover=LONG["cover"].where(LONG["pass"] == 1))], ONE),
    "dates": ([LONG.drop(columns="pass").assign(day=DATES)], ONE | {"occasion": "day"}),
    "words": ([LONG.assign(**{"pass": "Pass " + LONG["pass"].astype(str)})], ONE),
    "no row for an empty pass": ([LONG.query("caught > 0 or `pass` == 1")], ONE | {"occasions": 3}),
    "two tables": ([SITES, PASSES.sample(frac=1, random_state=0)], ONE),
    "a tally": ([SITES, PASSES.query("caught > 0")], ONE | {"occasions": 3}),
    "a row for each fish": ([SITES, FISH], {"occasions": 3}),
    "spaces after names": ([SITES, FISH.assign(site=FISH["site"] + " ")], {"occasions": 3}),
}
MARKED = Design(24, 4, "poisson", released=True).draw(np.random.default_rng(3))[0]
PLOTS, BIRDS = MARKED["sites"], MARKED["captures"].reset_index(drop=True)


def figures(fit):
    return [fit.N, fit.loglik, *fit.params, *fit.sites()["N"]]


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_fit_of_the_wide_table_and_simulates_its_like(name):
    tables, options = LAYOUTS[name]
    fit = pc.SiteModel(*tables, **options, **FORMULAS).fit()
    wide = pc.SiteModel(WIDE, passes=Y, **FORMULAS).fit()
    assert figures(fit) == approx(figures(wide)) and fit.sites().index.tolist() == list(
        SITES["site"]
    )
    drawn = fit.simulate(seed=1)
    again = pc.SiteModel(*(drawn if len(tables) > 1 else [drawn]), **options, **FORMULAS).fit()
    assert figures(again) == approx(
        figures(pc.SiteModel(wide.simulate(1), passes=Y, **FORMULAS).fit())
    )


@pytest.mark.parametrize("mixture", ["poisson", "negative-binomial"])
@pytest.mark.parametrize("name", ["long", "a tally", "a row for each fish"])
def test_each_layout_takes_every_option_and_every_bootstrap(name, mixture):
    tables, layout = LAYOUTS[name]
    options = FORMULAS | {"mixture": mixture, "effort": "area", "capture": "~ trend:cover"}
    fits = [pc.SiteModel(*tables, **layout, **options), pc.SiteModel(WIDE, passes=Y, **options)]
    ours, wide = (model.fit() for model in fits)
    assert figures(ours) == approx(figures(wide))
    for kind in ("parametric", "semiparametric", "nonparametric"):
        replicates = [fit.bootstrap(1, kind, seed=1).estimates["N"][0] for fit in (ours, wide)]
        assert replicates[0] == approx(replicates[1])


def test_effort_and_passes_not_made_agree_between_wide_and_long():
    effort = np.random.default_rng(0).uniform(300, 900, (24, 3))
    wide = WIDE.assign(
        y3=WIDE["y3"].mask(WIDE.index < 6), **dict(zip("abc", effort.T, strict=True))
    )
    expected = figures(pc.SiteModel(wide, passes=Y, effort=list("abc")).fit())
    long = LONG.assign(seconds=effort.ravel("F"))
    is_made = ~long.index.isin(range(48, 54))
    for table in (
        long[is_made],
        long.assign(caught=long["caught"].where(is_made), seconds=long["seconds"].where(is_made)),
        long.assign(caught=long["caught"] * is_made, seconds=long["seconds"] * is_made),
    ):
        assert figures(pc.SiteModel(table, **ONE, effort="seconds").fit()) == approx(expected)


def test_a_covariate_may_change_from_pass_to_pass():
    fit = pc.SiteModel(LONG.assign(late=LONG["pass"] - 1.0), **ONE, capture="~ late:cover").fit()
    assert figures(fit) == approx(
        figures(pc.SiteModel(WIDE, passes=Y, capture="~ trend:cover").fit())
    )


def test_histories_agree_as_columns_as_strings_and_with_frequencies():
    expected = figures(pc.SiteModel(PLOTS, BIRDS, histories=Y).fit())
    strings = BIRDS[["site"]].astype(float).assign(ch=BIRDS[Y].astype(str).agg("".join, axis=1))
    fit = pc.SiteModel(PLOTS, strings, histories="ch").fit()
    assert figures(fit) == approx(expected) and list(fit.simulate(seed=1)[1]) == ["site", "ch"]
    tally = strings.value_counts().reset_index(name="freq")
    assert figures(pc.SiteModel(PLOTS, tally, histories="ch", weights="freq").fit()) == approx(
        expected
    )


def test_an_occasion_with_no_effort_counts_as_none():
    sites, birds = PLOTS.assign(one=1, two=1, three=1, none=0), BIRDS.assign(y0=0)
    options = {"histories": ["y0", *Y], "effort": ["none", "one", "two", "three"]}
    fit = pc.SiteModel(sites, birds, capture="~ marked", **options).fit()
    assert figures(fit) == approx(
        figures(pc.SiteModel(PLOTS, BIRDS, histories=Y, capture="~ marked").fit())
    )


def test_several_columns_may_name_a_site():
    table = pd.concat([LONG.assign(year=2024), LONG.assign(year=2025)], ignore_index=True)
    fit = pc.SiteModel(table, **ONE, site=["site", "year"]).fit()
    assert approx(2 * pc.SiteModel(LONG, **ONE).fit().N) == fit.N
    assert fit.sites().index[24] == ("S0", 2025) and pc.plot_sites(fit) and fit.report()


def changed(table, row, column, value):
    table = table.astype({column: object})
    table.loc[row, column] = value
    return table.infer_objects()


WITH_TOTAL = pd.concat([WIDE, WIDE[Y].sum().to_frame().T.assign(site="Total")], ignore_index=True)
BAD = [
    ([changed(WIDE, 5, "y2", -1)], {"passes": Y}, "'y2' has the value -1 in row 5"),
    ([changed(WIDE, 5, "y2", 1.5)], {"passes": Y}, "1.5 in row 5. A catch is a whole"),
    ([changed(WIDE, 5, "y2", "lost")], {"passes": Y}, "'lost' in row 5"),
    ([changed(WIDE, 5, "site", "S1")], {"passes": Y}, "'S1' in row 5. That site is listed twice"),
    ([changed(WIDE, 5, "site", None)], {"passes": Y}, "row 5. Each row needs its site"),
    ([changed(WIDE, 5, "area", 0)], {"passes": Y, "area": "area"}, "0 in row 5. An area"),
    ([changed(WIDE, 5, "area", None)], {"passes": Y, "effort": "area"}, "row 5. Each visit"),
    ([changed(WIDE, 5, "cover", None)], {"passes": Y, "capture": "~ cover"}, "row 5"),
    ([changed(WIDE, 5, "area", 0)], {"passes": Y, "capture": "~ log(area)"}, "rows? 5"),
    ([WITH_TOTAL], {"passes": Y}, "'Total' in row 24"),
    ([WIDE.assign(total=1)], {"passes": [*Y, "total"]}, "is a total"),
    ([WIDE], {"passes": ["y1", "Y1"]}, "twice"),
    ([WIDE], {"passes": Y, "effort": ["area", "cover"]}, "2 columns for 3"),
    ([WIDE], {"passes": Y, "capture": "~ occasion"}, "cannot show how many were left"),
    ([WIDE], {"passes": Y[:2], "capture": "~ trend"}, "cannot show how many were left"),
    ([WIDE], {"passes": Y, "capture": "~ marked"}, "never caught again"),
    ([WIDE.assign(trend=1)], {"passes": Y, "capture": "~ trend"}, "clashes"),
    ([WIDE], {"passes": Y, "occasions": 3}, "no use for occasions"),
    ([WIDE], {"passes": Y, "mixture": "nb"}, "not one of"),
    ([WIDE], {}, "Say what the table holds"),
    ([WIDE], {"histories": Y}, "two tables"),
    ([WIDE.assign(y1=0, y2=0)], {"passes": Y[:2]}, "Nothing was seen"),
    ([WIDE.assign(y2=np.nan)], {"passes": Y[:2]}, "two visits"),
    ([changed(LONG, 30, "caught", -2)], ONE, "-2 in row 30"),
    ([changed(LONG, 30, "pass", 1)], ONE, "row 30. That pass is listed twice"),
    ([changed(LONG, 30, "pass", "later")], ONE, "row 30. Number the passes"),
    ([changed(LONG, 30, "cover", 7)], ONE | FORMULAS, "7 in row 30. Its site has another"),
    (
        [changed(LONG, 30, "area", 7)],
        ONE | {"area": "2 * area"},
        "7 in row 30. Its site has another",
    ),
    ([LONG.drop(30)], ONE, "row 54. The pass before it has no row.*occasions=3"),
    ([LONG], ONE | {"occasions": 2}, "beyond occasions=2"),
    (
        [LONG.assign(e=LONG.index + 1).drop(30)],
        ONE | {"occasions": 3, "effort": "e"},
        "pass 2.*row 6",
    ),
    ([LONG], {}, "'caught' seems to hold numbers caught"),
    ([SITES, FISH.assign(mm=FISH.index)], {"occasions": 3, "capture": "~ mm"}, "single animals"),
    ([SITES, FISH], {}, "Say how many passes"),
    ([SITES, PASSES.query("site != 'S4'")], ONE, "'S4' in row 4. That site has no row"),
    ([SITES, changed(PASSES, 9, "site", "S99")], ONE, "'S99' in row 9. That site is not in"),
    ([PLOTS, changed(BIRDS, 9, "site", 99)], {"histories": Y}, "99 in row 9. That site is not in"),
    ([changed(PLOTS, 9, "site", 2), BIRDS], {"histories": Y}, "row 9. That site is listed twice"),
    ([PLOTS, BIRDS.mul(BIRDS.index != 9, axis=0)], {"histories": Y}, "no capture in row 9"),
    ([PLOTS.assign(e=0), BIRDS], {"histories": Y, "effort": "e"}, "effort must be above 0"),
    ([PLOTS.rename(columns={"site": "plot"}), BIRDS], {"histories": Y}, 'site="plot"'),
]


@pytest.mark.parametrize(("tables", "options", "words"), BAD, ids=[case[2] for case in BAD])
def test_bad_input_is_refused_with_its_row(tables, options, words):
    with pytest.raises(pc.DataError, match=words):
        pc.SiteModel(*tables, **options)


@pytest.mark.parametrize(
    ("tables", "options", "words"),
    [
        ([changed(WIDE, 5, "y2", None)], {"passes": Y}, "not made, in row 5"),
        ([WIDE.replace(0, np.nan)], {"passes": Y}, "write 0"),
        ([LONG.assign(caught=LONG["caught"] + 1)[:-1]], ONE, "no catch is 0"),
        ([WIDE[:3]], {"passes": Y}, "intervals are rough"),
        ([FISH], {"occasions": 3}, "caught nothing has no row"),
        ([PASSES.query("caught > 0")], ONE | {"occasions": 3}, "caught nothing has no row"),
        (
            [SITES, pd.concat([FISH.assign(mm=90), PASSES[4:5].drop(columns="caught")])],
            {"occasions": 3},
            "counts as one animal",
        ),
        ([LONG.assign(minutes=LONG.index + 1)], ONE, "assumes equal effort"),
        (
            [SITES, FISH.assign(species=np.resize(["a", "b"], len(FISH)))],
            {"occasions": 3},
            "--each",
        ),
        ([PLOTS, BIRDS.assign(freq=2)], {"histories": Y}, 'weights="freq"'),
        ([PLOTS, BIRDS.assign(died=BIRDS.index == 2)], {"histories": Y}, "released alive"),
    ],
)
def test_what_may_mislead_gets_a_warning(tables, options, words):
    notes = pc.SiteModel(*tables, **options).specification.notes
    assert sum(words in note for note in notes) == 1


def test_the_command_writes_the_sites_and_escapes_their_names(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = changed(changed(WIDE, 0, "site", "<b>$x^$"), 1, "site", "=1+1")
    table.to_csv("wide.csv", index=False)
    words = "sites wide.csv --passes y1 y2 y3 --area area --save-table out.csv --report out.html"
    assert main([*words.split(), "--json"]) == 0
    sites = pc.SiteModel(table, passes=Y, area="area").fit().sites()
    assert [row["N"] for row in json.loads(capsys.readouterr().out)["sites"]] == approx(sites["N"])
    saved, page = pd.read_csv("out.csv"), (tmp_path / "out.html").read_text("utf-8")
    assert saved["density"].tolist() == approx(sites["density"]) and saved["site"][1] != "=1+1"
    assert "<b>$" not in page and "total at the 24 sites" in page and "Royle, J. A." in page


def test_species_share_a_table_of_sites(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SITES.to_csv("sites.csv", index=False)
    kinds = [FISH.assign(species="trout"), pd.concat([FISH, FISH]).assign(species="char")]
    pd.concat(kinds).to_csv("fish.csv", index=False)
    assert (
        main(
            [
                "sites",
                "sites.csv",
                "--captures",
                "fish.csv",
                "--occasions",
                "3",
                "--each",
                "species",
                "--json",
            ]
        )
        == 0
    )
    found = [row["N"] for row in json.loads(capsys.readouterr().out)["groups"]]
    assert found == approx(pc.SiteModel(WIDE, passes=Y).fit().N * np.array([1, 2]))


@pytest.mark.parametrize("name", ["wide", "long", "no row for an empty pass"])
def test_estimate_prints_a_command_that_gives_the_fit(name, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    LAYOUTS[name][0][0].rename(columns=lambda x: x.replace("y", "p")).to_csv("a.csv", index=False)
    assert main(["estimate", "a.csv"]) == 2
    (line,) = [x for x in capsys.readouterr().err.splitlines() if "pymc-capture sites" in x]
    assert main([*shlex.split(line)[1:-2], "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["N"] == approx(pc.SiteModel(WIDE, passes=Y).fit().N)


def test_fit_each_points_here_only_where_the_sites_are_too_small():
    def notes(table):
        with pytest.warns(pc.CaptureWarning) as issued:
            pc.fit_each(table, "site", lambda rows: pc.RemovalModel(rows, caught=Y))
        return " ".join(str(note.message) for note in issued)

    assert "pc.SiteModel" in notes(WIDE[:9])
    assert "pc.SiteModel" not in notes(WIDE[:9].assign(y1=[0, *[900] * 8], y2=300, y3=100))
