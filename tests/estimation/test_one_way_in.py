"""pc.estimate accepts, refuses and warns of what its models do."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pymc_capture as pc
from pymc_capture.cli import main
from pymc_capture.estimation.data.reading import read_table

NIGHTS = list("abcd")
quiet = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")


def histories(losses=False, gaps=False, zeros=False):
    """Four nights. A tenth of the captures may be fatal, and one sex may miss the third night."""
    rng = np.random.default_rng(1)
    caught, sex = (rng.random((200, 4)) < 0.35).astype(float), rng.choice(["f", "m"], 200)
    caught[gaps & (sex == "m"), 2] = np.nan
    fatal = losses & (rng.random(caught.shape) < 0.1) & (caught == 1)
    table = pd.DataFrame(caught * (fatal.cumsum(axis=1) == fatal), columns=NIGHTS).assign(sex=sex)
    if losses:
        table["died"] = fatal.any(axis=1).astype(int)
    return table if zeros else table[table[NIGHTS].sum(axis=1) > 0]


OPTIONS = {
    "losses": (histories(losses=True), {"losses": "died"}),
    "losses from a file": (histories(losses=True).rename(columns={"died": "lost_on_capture"}), {}),
    "gaps": (histories(gaps=True), {"unsurveyed": True}),
    "zeros": (histories(zeros=True), {"drop_unseen": True}),
    "all three": (
        histories(True, True, True),
        {"losses": "died", "unsurveyed": True, "drop_unseen": True},
    ),
}


@quiet
@pytest.mark.parametrize("name", OPTIONS)
def test_each_candidate_is_the_ordinary_model_with_the_same_options(name):
    table, options = OPTIONS[name]
    result = pc.estimate(table, histories=NIGHTS, covariates="sex", **options)
    plain = result.models.query("arguments == '' and problem == ''")
    plain = plain[~plain["formula"].str.contains("marked|last")]  # These have a prior.
    assert len(plain) >= 3
    for formula, N in plain[["formula", "N"]].to_numpy():
        fit = pc.HistoryModel(formula, table, histories=NIGHTS, **options).fit()
        assert approx(fit.N, rel=1e-6) == N
    assert result.n == fit.n and fit.description.details
    for detail in fit.description.details:
        assert detail in " ".join(str(result).split())


@quiet
def test_merging_rows_for_the_bootstrap_keeps_their_gaps_and_losses():
    table, options = OPTIONS["all three"]
    read = read_table(table, {"histories": NIGHTS}, **options)
    merged = read.merged()
    assert len(merged.weights) < len(read.weights) / 3
    fits = [pc.HistoryModel("~ marked", t.model_table, **t.layout).fit() for t in (read, merged)]
    assert approx(fits[0].N) == fits[1].N
    result = pc.estimate(table, histories=NIGHTS, **options, method="bic", replicates=5, seed=1)
    assert result.n < result.interval().lower < result.interval().upper < 300


@quiet
def test_the_command_takes_the_same_options(tmp_path, capsys):
    table, options = OPTIONS["all three"]
    table.astype(dict.fromkeys(NIGHTS, "Int64")).to_csv(path := tmp_path / "t.csv", index=False)
    flags = ["--losses", "died", "--unsurveyed", "--drop-unseen", "--json"]
    assert main(["estimate", str(path), "--histories", *NIGHTS, *flags]) == 0
    wanted = pc.estimate(table, histories=NIGHTS, **options).N
    assert json.loads(capsys.readouterr().out)["N"] == approx(wanted)


def test_lists_may_drop_their_rows_of_zeros():
    whole, seen = histories(zeros=True), histories()
    result = pc.estimate(whole, lists=NIGHTS, drop_unseen=True)
    assert result.N == pc.estimate(seen, lists=NIGHTS).N
    assert "Left out, with no capture: rows" in str(result)


def said_by(call):
    """The error of a call, or else its warnings about the table."""
    with warnings.catch_warnings(record=True, action="always") as issued:
        try:
            call()
        except pc.DataError as error:
            return str(error)
    return {str(warning.message) for warning in issued if "The table has" in str(warning.message)}


COUNTS = pd.DataFrame({"y": [1, 2, 3], "freq": [40, 15, 5]})
FAULTY = {
    "deaths overlooked": ("histories", histories(losses=True)),
    "frequencies overlooked": ("lists", histories().assign(freq=3)),
    "frequencies of counts overlooked": ("counts", COUNTS),
    "rows of zeros": ("histories", histories(zeros=True)),
    "rows of zeros on lists": ("lists", histories(zeros=True)),
    "blanks": ("histories", histories(gaps=True)),
    "losses on lists": ("lists", OPTIONS["losses from a file"][0]),
    "a negative count": ("counts", COUNTS.assign(y=[-1, 1, 2])),
    "a fractional count": ("counts", COUNTS.assign(y=[1, 1.5, 2])),
}


@pytest.mark.parametrize("fault", FAULTY)
def test_a_fault_in_the_table_gets_the_models_own_words(fault):
    kind, table = FAULTY[fault]
    model = {
        "counts": lambda: pc.CountModel("y ~ 1", table).fit(),
        "histories": lambda: pc.HistoryModel("~ 1", table, histories=NIGHTS).fit(),
        "lists": lambda: pc.ListModel("~ a + b + c + d", table, lists=NIGHTS).fit(),
    }[kind]
    layout = {kind: "y" if kind == "counts" else NIGHTS}
    assert said_by(model) and said_by(lambda: pc.estimate(table, **layout)) == said_by(model)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lists": NIGHTS, "losses": "died"}, "losses= belongs to histories="),
        ({"lists": NIGHTS, "unsurveyed": True}, "unsurveyed= belongs to histories="),
        ({"counts": "a", "loss_values": [1]}, "loss_values= belongs to histories="),
        ({"histories": NIGHTS, "losses": "died", "method": "lcmcr"}, "cannot allow for losses"),
        ({"histories": NIGHTS, "losses": "dead"}, "no column 'dead'"),
    ],
)
def test_an_option_that_does_not_apply_is_refused(arguments, message):
    with pytest.raises(pc.DataError, match=message):
        pc.estimate(histories(losses=True), **arguments)


def test_a_count_of_zero_is_refused_in_the_models_words_or_left_out():
    table = pd.DataFrame({"y": [0, 1, 2, 3], "freq": [9, 40, 20, 8]})
    with pytest.raises(pc.DataError) as of_model:
        pc.CountModel("y ~ 1", table, weights="freq")
    with pytest.raises(pc.DataError) as of_estimate:
        pc.estimate(table, counts="y", weights="freq")
    assert str(of_estimate.value) == f"{of_model.value} Or leave them out with drop_unseen=True."
    result = pc.estimate(table, counts="y", weights="freq", drop_unseen=True)
    assert pc.estimate(table[1:], counts="y", weights="freq").N == result.N
    assert "Left out, with no capture: row 0." in str(result)
