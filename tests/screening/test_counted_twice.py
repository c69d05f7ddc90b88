"""No one is counted twice: by a repeated id, a shared tag, a margin, or the wrong columns."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from screened import FIELD, LISTS, OF_INDIVIDUALS, capture_log, fit_of_log, register, said

import pymc_capture as pc
from pymc_capture.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
SITES = pd.DataFrame({"site": list("aaabbb"), "caught": [90, 60, 41, 50, 22, 9]})


@pytest.mark.parametrize("fit", OF_INDIVIDUALS)
@pytest.mark.parametrize("name", ["id", "Patient ID", "nhs_number", "ref", "index"])
def test_repeated_ids_are_named(fit, name):
    table = pd.concat([register(), register()[5:8]], ignore_index=True)
    table = table.set_index("id") if name == "index" else table.rename(columns={"id": name})
    first = register()["id"][5]
    assert f"3 ids of '{'id' if name == 'index' else name}' repeat, such as '{first}'" in said(
        lambda: OF_INDIVIDUALS[fit](table)
    )


def test_the_reference_duplicates():
    assert "40 ids of 'id'" in said(
        lambda: pc.estimate(FIELD / "duplicate_patients.csv", lists=LISTS)
    )


@pytest.mark.parametrize("place", ["site", "colony"])
def test_a_tag_that_each_place_reuses_is_no_repeat(place):
    log = pd.concat([capture_log(k).assign(**{place: k}) for k in (1, 2)])
    assert said(lambda: fit_of_log(log, id=[place, "tag"])) == ""


def test_a_simulated_table_has_new_ids():
    fit = OF_INDIVIDUALS["counts"](register(), "sex")
    assert said(lambda: pc.CountModel("y ~ sex", fit.simulate(1)).fit()) == ""
    seen = pc.simulate(pc.CountModel, "y ~ 1", register(), {"Intercept": 0}, seed=1)
    assert seen["id"].isin(register()["id"]).all()


def test_made_up_and_resampled_individuals_raise_no_alarm():
    people = register().drop(columns=LISTS)[:50].assign(species=["vole", "mouse"] * 25)
    truth = {"Intercept": 0.0}
    assert said(lambda: pc.simulate(pc.HistoryModel, "~ 1", people, truth, histories=LISTS)) == ""
    fit = OF_INDIVIDUALS["histories"](register())
    assert "repeat" not in said(lambda: fit.bootstrap(5, "semiparametric", seed=1))


def bouts(name="bout"):
    return pd.concat([capture_log(k).assign(**{name: f"g{k}"}) for k in (1, 2)])


@pytest.mark.parametrize(
    "model",
    [
        lambda t: fit_of_log(t.rename(columns={"tag": "Vole"}), id="Vole"),
        lambda t: pc.estimate(pc.to_counts(t, id="tag"), counts="captures"),
        lambda t: pc.IntensityModel("~ 1", t, id="tag", time="night", duration=5),
    ],
)
def test_groups_that_share_tags_have_no_total(model):
    assert "no total, because the groups of 'bout' share" in said(
        lambda: pc.fit_each(bouts(), "bout", model)
    )
    assert pc.fit_each(bouts(), "bout", model).index.tolist() == ["g1", "g2"]


def test_tables_of_individuals_that_share_ids_have_no_total():
    table = pd.concat([register(k).assign(wave=k) for k in (1, 2)])
    assert "total" not in pc.fit_each(table, "wave", OF_INDIVIDUALS["lists"]).index


def test_a_tag_may_stand_for_different_individuals():
    assert "total" in pc.fit_each(bouts("species"), "species", fit_of_log).index
    own_tags = pc.fit_each(bouts(), "bout", lambda t: fit_of_log(t, id=["bout", "tag"]))
    assert own_tags["N"]["total"] == approx(own_tags["N"][:2].sum())

    def numbered_anew():
        log = FIELD / "ids_by_site.csv"
        return pc.fit_each(log, "site", lambda t: fit_of_log(t, id="id", occasion="occ"))

    assert "total" in numbered_anew().index and "holds only if" in said(numbered_anew)


def test_the_command_gives_every_bout_and_no_total(capsys):
    words = ["histories", str(FIELD / "total_shared_tags.csv"), "~ 1", "--id", "tag"]
    assert main([*words, "--occasion", "night", "--each", "bout", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["N"] is None
    assert [group["N"] for group in found["groups"]] == approx([40.9, 45.7, 50.5, 51.2], abs=0.05)


@pytest.mark.parametrize("label", ["All", "Grand Total", "all sites", "Sum"])
def test_a_margin_is_left_out_of_the_total(label):
    table = pd.concat([SITES, pd.DataFrame({"site": label, "caught": [140, 82, 50]})])
    assert f"'{label}'" in said(lambda: pc.fit_each(table, "site", pc.RemovalModel))
    totals = [pc.fit_each(t, "site", pc.RemovalModel).loc["total"] for t in (table, SITES)]
    assert totals[0].equals(totals[1])


def test_a_place_may_be_called_all_saints():
    assert (
        said(lambda: pc.fit_each(SITES.replace("a", "All Saints"), "site", pc.RemovalModel)) == ""
    )


@pytest.mark.parametrize("fit", OF_INDIVIDUALS)
@pytest.mark.parametrize("label", ["All", "Total", "Both sexes"])
def test_a_margin_in_a_frequency_table_is_refused(fit, label):
    people = pd.concat([register(), register().assign(sex=label)])
    tally = people.value_counts(["sex", *LISTS]).rename("n").reset_index()
    with pytest.raises(pc.DataError, match=f"'sex'.*'{label}'.*counted twice"):
        OF_INDIVIDUALS[fit](tally, weights="n")


def test_a_level_may_be_called_total():
    people = register().assign(hip=lambda t: np.where(t["age"] > 40, "Total", "Partial"))
    tally = people.value_counts(["hip", *LISTS]).rename("n").reset_index()
    assert OF_INDIVIDUALS["lists"](tally, weights="n").n == len(people)


@pytest.mark.parametrize(
    "call",
    [
        lambda t: pc.RemovalModel(t),
        lambda t: pc.RemovalModel(t.set_index("label")["caught"]),
        lambda t: pc.RemovalModel(t.set_index("label").T, caught=t["label"]),
        lambda t: pc.RecaptureModel(t.assign(recaptured=[0, 5, 5, 10])),
        lambda t: pc.TrappingModel(t.assign(traps=[99, 99, 99, 297])),
        lambda t: pc.CountModel("caught ~ 1", t),
    ],
)
def test_a_row_of_totals_is_refused(call):
    with pytest.raises(pc.DataError, match="'All'"):
        call(pd.DataFrame({"label": ["a", "b", "c", "All"], "caught": [50, 22, 9, 81]}))


def test_columns_that_leave_out_those_in_both_samples(capsys):
    path = FIELD / "only_only_both.csv"
    assert (
        main(["petersen", "A_only", "B_only", "both", "--data", str(path), "--each", "site"]) == 0
    )
    assert "'A_only', 'B_only' leave out those in 'both'" in capsys.readouterr().err
    table = pd.DataFrame({"Unmarked": [50, 40], "Marked": [0, 9]})
    model = pc.RecaptureModel(table, caught="Unmarked", recaptured="Marked")
    assert "'Unmarked' leave out" in said(model.fit)
