"""The layouts that field workers have, from Python and from the command.

The classical estimators' values are those of the R package FSA.
"""

import json
import math
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import pymc_capture as pc
from pymc_capture.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
Y = ["y1", "y2", "y3", "y4"]


@pytest.fixture(autouse=True)
def among_the_files(monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[1] / "simulated" / "field")


@pytest.fixture
def command(capsys):
    def run(line, *more, status=0):
        assert main([*line.split(), *map(str, more), "--json"]) == status
        said = capsys.readouterr()
        return said.err if status else json.loads(said.out)

    return run


def passes(method):
    return pc.RemovalModel("passes.csv").fit(method)


def effort(method):
    return pc.RemovalModel("effort.csv", effort="effort").fit(method)


def totals(method):
    return pc.RecaptureModel("totals.csv").fit(method)


def histories(formula, data, **arguments):
    return lambda method: pc.HistoryModel(formula, data, **arguments).fit()


def from_log(formula, file, **arguments):
    return lambda method: pc.HistoryModel(formula, pc.to_histories(file, **arguments)).fit()


def petersen(method):
    return pc.petersen(300, 80, 20, method)


EFFORT, TWO = "removal effort.csv --effort effort", "1191.002 858.623 1794.026"
RESULTS = [
    (passes, "removal passes.csv", "full", "270.227 226.396 388.077"),
    (passes, "removal passes.csv", "carle-strub", "266.000 31.156"),
    (effort, EFFORT, "full", "997.829 705.527 2325.565"),
    (effort, EFFORT, "leslie", "1158.4 46.63"),
    (effort, EFFORT, "delury", "1088.25 49.09"),
    (petersen, "petersen 300 80 20", "full", TWO),
    (petersen, "petersen 300 80 20", "chapman", "1160.000 205.471"),
    (
        histories("~ occasion", "two_samples.csv", weights="freq"),
        "histories two_samples.csv ~occasion --weights freq",
        "full",
        TWO,
    ),
    (totals, "recapture totals.csv", "full", "444.156 376.998 537.332"),
    (totals, "recapture totals.csv", "schnabel", "445.565"),
    (totals, "recapture totals.csv", "chapman", "439.2"),
    (totals, "recapture totals.csv", "schumacher", "446.427"),
    (
        histories("~ 1", "unsurveyed.csv", histories=Y, weights="freq", unsurveyed=True),
        "histories unsurveyed.csv ~1 --histories y1 y2 y3 y4 --weights freq --unsurveyed",
        "full",
        "400.549 357.683 456.579",
    ),
    (histories("~ 1", "losses.inp"), "histories losses.inp ~1", "full", "113.507 90.745 155.374"),
    (
        from_log("~ 1", "death.csv", occasion="occ"),
        "histories death.csv ~1 --id id --occasion occ",
        "full",
        "48.333 41.037 62.799",
    ),
    (
        from_log("~ occasion", "ids_by_site.csv", id=["site", "id"], occasion="occ"),
        "histories ids_by_site.csv ~occasion --id site id --occasion occ",
        "full",
        "61.51",
    ),
]


@pytest.mark.parametrize("fit, line, method, wanted", RESULTS, ids=[own[1] for own in RESULTS])
def test_each_layout_gives_its_result(fit, line, method, wanted, command):
    """``wanted`` is N alone, or with its standard error, or with its interval."""
    texts = wanted.split()
    keys = ["N", "se"] if len(texts) == 2 else ["N", "lower", "upper"]
    for result in (fit(method).to_dict(), command(line, "--method", method)):
        for key, text in zip(keys, texts, strict=False):
            assert result[key] == approx(float(text), abs=0.51 * 0.1 ** len(text.split(".")[1]))


def test_carle_and_strub_has_a_value_where_catches_hardly_fall(tmp_path, command):
    (tmp_path / "few.csv").write_text("caught\n12\n14\n9\n")
    assert command("removal --method carle-strub", tmp_path / "few.csv")["N"] == 59
    assert pc.RemovalModel([12, 14, 9]).fit("carle-strub").N == 59


def test_what_would_give_a_wrong_result_is_refused_or_warned_of(command):
    assert "--effort" not in str(command(EFFORT)["warnings"])
    assert 'give effort="effort"' in command("removal effort.csv")["warnings"][0]
    line = "histories unsurveyed.csv ~1 --histories y1 y2 y3 y4 --weights freq"
    assert "--unsurveyed" in command(line, status=2)
    assert "As in MARK" in command("histories losses.inp ~1")["warnings"][0]
    assert "cannot allow for losses" in command("estimate losses.inp --method lcmcr", status=2)
    assert "As in secr" in command("histories death.csv ~1 --id id --occasion occ")["warnings"][0]
    merged = command("histories ids_by_site.csv ~occasion --id id --occasion occ")
    assert "give id=['site', 'id']" in merged["warnings"][0]


def test_a_misfit_fails_a_check(command):
    fit = pc.CountModel("captures ~ 1", "misfit.csv", weights="freq").fit()
    for result in (fit.to_dict(), command("counts misfit.csv captures~1 --weights freq")):
        assert round(result["N"]) == 645 and result["checks"]["fit"]["status"] == "fail"
    assert approx(1388) == pc.chao("captures ~ 1", "misfit.csv", weights="freq").N
    assert 'weights="freq"' in command("counts misfit.csv captures~1")["warnings"][0]


def test_a_comment_is_no_animal_and_may_hold_the_header(command):
    assert list(pc.read("comments.txt")) == ["Session", "ID", "Occasion", "Detector"]
    assert pc.to_histories("comments.txt")["ch"].tolist() == ["110", "101", "100", "010", "001"]
    assert command("histories comments.txt ~1 --id ID")["n"] == 5


def test_named_occasions_take_their_order(tmp_path, command):
    order, line = ["first", "second", "third"], "histories named_occasions.csv ~1 --id tag"
    table = pc.to_histories("named_occasions.csv", id="tag", occasion="visit", occasions=order)
    assert table["ch"].tolist() == ["111", "101", "100", "010", "001"]
    assert "--occasions" in command(line, "--occasion", "visit", status=2)
    command(line, "--occasion", "visit", "--occasions", *order, "--save-table", tmp_path / "ch.csv")
    assert pc.read(tmp_path / "ch.csv")["ch"].tolist() == table["ch"].tolist()


def test_rows_of_zeros_are_named_and_can_be_left_out(command):
    with pytest.raises(pc.DataError, match=r"row 4 of never_caught\.csv.*drop_unseen=True"):
        pc.HistoryModel("~ 1", "never_caught.csv", histories=Y[:3])
    fit = pc.HistoryModel("~ 1", "never_caught.csv", histories=Y[:3], drop_unseen=True).fit()
    kept = pd.read_csv("never_caught.csv").drop(2)
    assert fit.N == pc.HistoryModel("~ 1", kept, histories=Y[:3]).fit().N
    assert "Left out, with no capture: row 4" in str(fit)
    for line in ("histories {} ~1 --histories y1 y2 y3", "lists {} ~y1+y2+y3 --lists y1 y2 y3"):
        line = line.format("never_caught.csv")
        assert "--drop-unseen" in command(line, status=2)
        assert command(line, "--drop-unseen")["n"] == 3


def test_an_estimate_that_rests_on_an_empty_cell_says_so(command):
    model = pc.ListModel("~ (a + b + c)**2", "empty_cell.csv", lists=list("abc"), weights="freq")
    line = "lists empty_cell.csv ~(a+b+c)**2 --lists a b c --weights freq --method conditional"
    for result in (model.fit("conditional").to_dict(), command(line)):
        assert "empty cell" in str(result["warnings"]) and result["upper"] is None


@pytest.mark.parametrize("formula, classes", [("~latent+marked", 3), ("~latent*marked", 2)])
def test_twelve_histories_bound_nothing(formula, classes, command):
    model = pc.HistoryModel(formula, "twelve_histories.csv", histories=[*"abcdef"], classes=classes)
    assert model.fit().interval() == (12, math.inf)
    line = f"histories twelve_histories.csv {formula} --histories a b c d e f --classes {classes}"
    result = command(line)
    assert (result["lower"], result["upper"]) == (12, None)
