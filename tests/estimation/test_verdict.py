"""The verdict of pc.estimate says what the data show, in the same words everywhere."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest

import pymc_capture as pc
from pymc_capture.cli import main
from validation.studies.estimate.explanations import DESIGNS

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
# Simulated from 200 animals in two classes. One-inflation fits too, and leaves none unseen.
TWO_CLASSES = pd.DataFrame({"y": range(1, 11), "freq": [40, 10, 7, 10, 10, 9, 4, 2, 3, 4]})
COUNTS = {"counts": "y", "weights": "freq"}
LISTS = {"lists": ["ABA", "EXH", "HRW", "OSCE"], "weights": "freq"}


def simulated(design, N, seed=1):
    table, layout = DESIGNS[design](N, np.random.default_rng(seed))
    return pc.estimate(table, **layout)


def has_a_verdict(result):
    """Two or three sentences open the report, give N, and name no option."""
    sentences = re.split(r"(?<=\.) ", result.verdict)
    text = " ".join(str(result).split())
    return (
        2 <= len(sentences) <= 3
        and sentences[0].startswith(f"N is about {result.N:,.0f},")
        and text.startswith(result.verdict)
        and not re.search(r"Failed check|Try |\w=", text)
    )


def test_rival_explanations_each_get_their_N():
    result = pc.estimate(TWO_CLASSES, **COUNTS)
    classes, inflation = result.explanations.head(2).to_dict("records")
    assert classes["lower"] < 200 < classes["upper"] and inflation["upper"] < 105
    for rival in (classes, inflation):
        figures = "{N:,.0f} ({lower:,.0f} to {upper:,.0f})".format(**rival)
        assert re.search(f"if {rival['explanation']}, [a-z ]+{re.escape(figures)}", result.verdict)
    assert "you need to know whether capture can put an individual off" in result.verdict
    assert result.interval().lower < 100 and result.interval().upper > 200
    assert re.search(r"Chao's bound +179 ", str(result)) and has_a_verdict(result)


def test_an_easy_study_is_said_to_be_easy():
    result = simulated("Counts: constant, 9 in 10 seen", 500)
    assert "the data fix it well" in result.verdict and has_a_verdict(result)


def test_it_says_when_the_data_cannot_bound_N():
    counts = np.arange(1, 40)  # A logarithmic series, as an infinite population gives.
    table = pd.DataFrame({"y": counts, "freq": np.round(900 * 0.85**counts / counts)})
    result = pc.estimate(table[table["freq"] > 0], **COUNTS)
    assert "the data cannot bound it" in result.verdict and has_a_verdict(result)
    assert "cannot bound" not in simulated("Counts: two classes, means 0.3 and 4", 5000).verdict


def test_it_says_when_no_model_fits():
    table = pd.DataFrame({"y": range(1, 7), "freq": [300, 40, 400, 30, 250, 10]})
    result = pc.estimate(table, **COUNTS)
    assert "do not rely on its interval" in result.verdict and has_a_verdict(result)
    failed = result.checks().query("status == 'fail'")
    assert len(failed) and not failed["message"].str.contains("[Tt]ry|too low|too high").any()


def test_lists_name_the_link_that_matters():
    result = pc.estimate(pc.load_kosovo(), **LISTS)
    linked, unlinked = result.explanations.to_dict("records")
    has_link = result.models["formula"].str.contains("ABA:EXH:OSCE")
    assert linked["weight"] == pytest.approx(result.models["weight"][has_link].sum())
    assert linked["weight"] + unlinked["weight"] == pytest.approx(1)
    assert "'ABA', 'EXH' and 'OSCE' have a three-way link" in result.verdict
    assert f"if not, about {unlinked['N']:,.0f}" in result.verdict and has_a_verdict(result)


def test_one_chosen_model_and_two_lists_name_their_assumption():
    chosen = pc.estimate(pc.load_kosovo(), **LISTS, method="bic", replicates=0)
    assert "if this method's model is right" in chosen.verdict and has_a_verdict(chosen)
    assert chosen.explanations.empty
    two = pc.estimate(pc.load_kosovo(), lists=["ABA", "EXH"], weights="freq", drop_unseen=True)
    assert "if the two lists are independent" in two.verdict and has_a_verdict(two)


@pytest.mark.parametrize("layout", [{"histories": "ch"}, {"counts": "y", "occasions": 2}])
def test_two_occasions_can_test_nothing(layout):
    table = pd.DataFrame({"ch": ["10", "01", "11"], "y": [1, 1, 2], "freq": [200, 200, 300]})
    result = pc.estimate(table, weights="freq", **layout)
    assert "Two occasions cannot show" in result.verdict and has_a_verdict(result)


def test_every_output_has_the_verdict(tmp_path, capsys):
    result = pc.estimate(TWO_CLASSES, **COUNTS)
    TWO_CLASSES.to_csv(path := tmp_path / "counts.csv", index=False)
    command = ["estimate", str(path), "--counts", "y", "--weights", "freq"]
    assert main([*command, "--json", "--report", str(page := tmp_path / "page.html")]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["verdict"] == result.to_dict()["verdict"] == result.verdict
    assert printed["chao_bound"] == 179 and printed["explanations"][0]["N"] > 150
    assert html.escape(result.verdict) in page.read_text("utf-8")
    assert html.escape(result.verdict) in result._repr_html_()
    assert f"{result.interval(0.5).upper:,.0f}" in result.to_dict(level=0.5)["verdict"]
