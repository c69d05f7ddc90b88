"""pymc-capture estimate, its report, and the plots."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import pymc_capture as pc
from pymc_capture.cli import main

LISTS = ["<b>$A$", "EXH", "HRW", "OSCE"]
TABLE = pc.load_kosovo().rename(columns={"ABA": LISTS[0]})
pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("cases.csv", index=False)

    def run(*flags):
        status = main(["estimate", "cases.csv", "--lists", *LISTS, "--weights", "freq", *flags])
        return status, *capsys.readouterr()

    return run


def test_the_command_prints_what_python_gives(command):
    result = pc.estimate(TABLE, lists=LISTS, weights="freq")
    assert command()[:2] == (0, result.report(warnings=False) + "\n")
    printed = json.loads(command("--json", "--level", "0.9", "--allowance", "1", "--holdout")[1])
    assert printed.pop("holdout")["HRW"]["truth"] == 685
    assert printed == result.to_dict(0.9, 1.0)
    assert (printed["plausible_lower"], printed["plausible_upper"]) == result.plausible_range(
        0.9, 1
    )


def test_the_report_leads_with_the_figures_and_escapes_names(command, tmp_path):
    assert command("--report", "report.html", "--holdout")[0] == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    order = ["Population size N", "95% interval", "Plausible range", "not a confidence interval"]
    places = [page.index(text) for text in [*order, "Leading models", "<h2>Checks", "<h2>Overlaps"]]
    assert places == sorted(places)
    assert page.count("<img") == 3 and LISTS[0] not in page and "&lt;b&gt;$A$" in page


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--report", "cases.csv"], "is an input file"),
        (["--save", "draws.nc"], "only --method lcmcr"),
        (["--allowance", "-1"], "allowance=-1"),
        (["--counts", "freq"], "exactly one of"),
    ],
)
def test_a_refusal_exits_with_2(command, flags, message):
    status, printed, error = command(*flags)
    assert (status, printed) == (2, "") and message in error


def test_the_plots_show_the_results_numbers():
    result = pc.estimate(TABLE, lists=LISTS, weights="freq")
    forest, overlaps, allowance = Figure().subplots(3)
    spans = [line.get_xdata() for line in pc.plot_models(result, ax=forest).lines[:4:2]]
    np.testing.assert_allclose(spans, [result.interval(), result.models[["lower", "upper"]].loc[0]])
    bars = pc.plot_overlaps(result, ax=overlaps).patches
    assert [bar.get_height() for bar in bars] == sorted(TABLE["freq"], reverse=True)
    marked = pc.plot_allowance(result, allowance=1, ax=allowance).lines[-1].get_ydata()
    assert tuple(marked) == result.plausible_range(allowance=1)
    with pytest.raises(pc.DataError, match="Give the result of"):
        pc.plot_models(result.best)
