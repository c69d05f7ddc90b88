"""From a study's own file to its report, by the commands that the first one prints."""

import json
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import pymc_capture as pc
from pymc_capture.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, reference_file):
    """Run a command in a folder of its own, and give its status, its output and its commands."""
    monkeypatch.chdir(tmp_path)

    def run_one(line):
        words = shlex.split(line)[1:]
        if not Path(words[1]).exists():
            shutil.copy(reference_file(f"field/{words[1]}"), tmp_path)
        status = main(words)
        out, err = capsys.readouterr()
        lines = (out + err).splitlines()
        return status, out, [x.strip() for x in lines if x.startswith("  pymc-capture ")]

    return run_one


def test_a_trapping_log_by_species(run):
    status, out, (by_species, together) = run(
        "pymc-capture estimate trapping_log.xlsx --title Voles"
    )
    assert (status, out) == (2, "") and "--by Species" in together
    status, out, _ = run(f"{by_species} --json")
    groups = {row["group"][0]: row for row in json.loads(out)["groups"]}
    for name, truth in {"Bank vole": 120, "Wood mouse": 60}.items():
        row = groups[name]
        assert (
            row["plausible_lower"] <= row["lower"] < truth < row["upper"] < row["plausible_upper"]
        )
        assert row["verdict"].startswith(f"N is about {row['N']:.0f}")
    page = Path("trapping_log.html").read_text("utf-8")
    for text in (
        "<h1>Voles",
        "trapping_log.xlsx",
        "8 to 12 September 2025",
        "row 74",
        "Wood mouse: the",
    ):
        assert text in page
    assert "--report trapping_log-2.html" in run("pymc-capture estimate trapping_log.xlsx")[2][0]


def test_registers_by_sex(run):
    status, out, (explicit, suggested) = run("pymc-capture estimate registers.csv --level 0.9")
    assert status == 0 and "Not used: 'Patient ID', 'Sex', 'Age', 'District'" in out
    assert out.startswith(run(explicit)[1])
    assert "--covariates Sex Age --by Sex --level 0.9 --report registers.html" in suggested
    found = json.loads(run(f"{suggested} --json")[1])
    result = pc.estimate("registers.csv", covariates=["Sex", "Age"])
    assert found["n"] == 1467 and found["lower"] < 2000 < found["upper"]
    assert [row["upper"] for row in found["groups"]] == approx(
        result.abundance("Sex", 0.9)["upper"].tolist()
    )
    assert "By Sex: Female, about" in Path("registers.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("fish_rows.csv", [103.8, 61.6]),
        ("pass_gap.csv", [117.3, 21.5, 79.0, 21.0]),
        ("effort.csv", [997.8]),
        ("totals.csv", [444.2]),
    ],
)
def test_totals_get_the_command_that_suits(run, name, sizes):
    status, out, (command,) = run(f"pymc-capture estimate {name} --json")
    assert (status, out) == (2, "")
    found = json.loads(run(command.split(" --report")[0])[1])
    assert [round(row["N"], 1) for row in found.get("groups", [found])] == sizes


def test_awkward_names_and_the_flags_of_reading_reach_the_printed_command(run):
    rows = [f"{k % 40 if k % 9 else '-'}|{k // 25 + 1}" for k in range(70)]
    Path("my log's.txt").write_text("\n".join(["Tag #|trap night", *rows]))
    status, _, (command,) = run(
        """pymc-capture estimate "my log's.txt" --separator '|' --na-values=-"""
    )
    assert status == 2 and "--blank-ids skip" in command
    assert run(command.split(" --report")[0])[0] == 0


def test_empty_traps_have_no_species_and_count_for_each(run, reference_file):
    log = pc.read(reference_file("field/species_pooled.csv"))
    pd.concat([log, pd.DataFrame({"night": [log["night"].max() + 1] * 2})]).to_csv(
        "log.csv", index=False
    )
    flags = "--id tag --occasion night --blank-ids skip --each species --json"
    found = json.loads(run(f"pymc-capture histories log.csv '~ 1' {flags}")[1])
    for row in found["groups"]:
        rows = log[log["species"] == row["group"][0]]
        animals = pc.to_histories(
            rows, id="tag", occasion="night", occasions=int(log["night"].max()) + 1
        )
        assert row["N"] == approx(pc.HistoryModel("~ 1", animals).fit().N)
    command = run("pymc-capture estimate log.csv --json")[2][0]
    assert len(json.loads(run(command.split(" --report")[0])[1])["groups"]) == 2


def test_dates_in_an_unclear_order_get_a_command_for_each(run, reference_file):
    log = pc.read(reference_file("field/na_in_first_row.csv"))
    log.assign(date=pd.to_datetime(log["date"]).dt.strftime("%d/%m/%Y")).to_csv(
        "log.csv", index=False
    )
    status, _, (day_first, month_first) = run("pymc-capture estimate log.csv --json")
    assert status == 2 and "--date-order dmy" in day_first and "--date-order mdy" in month_first
    assert json.loads(run(day_first.split(" --report")[0])[1])["N"] == approx(pc.estimate(log).N)
    with pytest.raises(pc.DataError, match=r"pc.estimate\(pc.read\(data, date_order='dmy'\), id="):
        pc.estimate("log.csv")


def test_a_file_with_no_rows_is_refused(run):
    Path("empty.csv").write_text("a,b,freq\n")
    assert run("pymc-capture estimate empty.csv")[:2] == (2, "")
