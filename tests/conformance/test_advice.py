"""Every remedy that a check can print is followed as a user would, in Python and in the command."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from cases import CASES, fitted

import pymc_capture as pc
from pymc_capture.cli import main
from pymc_capture.cli.parser import parser
from pymc_capture.models.registry import commands
from pymc_capture.remedies import Remedy, sentences
from pymc_capture.results.checks.advice import Adviser

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
QUICK = ("poisson", "poisson-hurdle", "histories", "lists", "cox", "response", "recapture")


def printable_advice(fit):
    """What each check would advise if it failed."""
    adviser, advice = Adviser(fit.specification, fit.estimate), []
    for test in fit.specification.checks(fit.estimate).values():
        try:
            advice += adviser.usable(test().advice)
        except (pc.DataError, pc.EstimationError):  # The test cannot be made, and says nothing.
            continue
    return advice


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[] if n in QUICK else pytest.mark.exhaustive) for n in CASES]
)
def test_every_remedy_changes_the_call_and_is_taken(name):
    case, fit = CASES[name], fitted(name)
    advice = printable_advice(fit)
    command = next(key for key, entry in commands().items() if entry.model == case.model.__name__)
    words = " ".join(sentences(advice, for_command=True))
    subcommand = parser()._subparsers._group_actions[0].choices[command]
    assert set(re.findall(r"--[\w-]+", words)) <= set(subcommand.get_default("flags"))
    assert not re.search(r"\w=|pc\.|fit\.", words)

    remedies = {item.words(False): item for item in advice if isinstance(item, Remedy)}
    for remedy in remedies.values():
        model = case.build(remedy.term, **remedy.options)
        try:
            mended = model.fit(remedy.method or "full")
        except pc.EstimationError as error:  # These data need not bound a richer model.
            assert "not identified" not in str(error), remedy
            continue
        assert mended.aic != fit.aic, remedy


def mixed_counts():
    rng = np.random.default_rng(0)
    y = rng.poisson(np.exp(rng.choice([-1, 0.7, 2], 3000, p=[0.5, 0.35, 0.15])))
    return pd.DataFrame({"y": y[y > 0]})


@pytest.mark.parametrize(
    ("options", "offered", "dropped"),
    [
        ({}, ['heterogeneity="normal"', "classes=2", 'inflation="oizt"'], []),
        ({"inflation": "hurdle"}, ['heterogeneity="normal"'], ["classes", "inflation"]),
        (
            {"heterogeneity": "normal", "inflation": "oizt"},
            ["classes=2"],
            ["normal", "oi"],
        ),
    ],
)
def test_a_remedy_that_is_in_use_or_refused_is_dropped(options, offered, dropped):
    fit = pc.CountModel("y ~ 1", mixed_counts(), **options).fit()
    said = " ".join(re.findall("(?i)try .*", " ".join(fit.checks()["message"])))
    assert all(words in said for words in offered)
    assert not any(f'="{words}' in said or f"{words}=" in said for words in dropped)


def test_too_few_occasions_are_offered_no_classes():
    table = pd.DataFrame({"y": [1, 2, 3], "n": [500, 40, 90]})
    model = pc.CountModel("y ~ 1", table, weights="n", family="binomial", occasions=3)
    message = model.fit().checks().loc["heterogeneity", "message"]
    assert 'heterogeneity="normal"' in message and "classes" not in message


def test_lists_are_offered_the_next_order_of_interactions():
    lists = ["ABA", "EXH", "HRW", "OSCE"]
    every = f"({' + '.join(lists)})"
    for order, formula in [(2, every), (3, f"{every}**2")]:
        fit = pc.ListModel(f"~ {formula}", pc.load_kosovo(), lists=lists, weights="freq").fit()
        findings = fit.specification.checks(fit.estimate)["fit"]()
        assert f"adding {every}**{order} to" in " ".join(sentences(findings.advice, False))


def test_the_commands_advice_can_be_typed(tmp_path, capsys):
    mixed_counts().to_csv(path := tmp_path / "counts.csv", index=False)
    assert main(["counts", str(path), "y ~ 1"]) == 0
    said = " ".join(capsys.readouterr().out.split())
    typed = re.findall(r"(--(?!report)[\w-]+ \w+)(?: with (\w+) in the formula)?", said)
    assert len(set(typed)) >= 2 and "pc." not in said
    for flags, term in set(typed):
        assert main(["counts", str(path), f"y ~ {term or 1}", *shlex.split(flags)]) == 0


def test_a_message_points_only_to_flags_that_the_subcommand_has(tmp_path, capsys):
    (path := tmp_path / "lists.csv").write_text("a,b,c\n1,0,\n0,1,1\n1,1,0\n")
    assert main(["lists", str(path), "~ a + b + c", "--lists", "a", "b", "c"]) == 2
    assert "unsurveyed" not in capsys.readouterr().err
    assert main(["histories", str(path), "~ 1", "--histories", "a", "b", "c"]) == 2
    assert "--unsurveyed" in capsys.readouterr().err


def test_an_error_does_not_advise_what_is_given_or_would_be_refused():
    table = pd.DataFrame({"y": [1, 1, 2, 2, 3], "g": ["a", "", "a", "b", "b"]})
    with pytest.raises(pc.DataError, match="blank") as error:
        pc.CountModel("y ~ g", table, missing="one-step")
    assert "missing=" not in str(error.value)


def test_the_one_step_method_is_advised_with_losses_and_works():
    voles = pd.DataFrame(
        {"ch": ["110", "011", "100", "100"], "x": [1, None, 2, 1], "died": [0, 0, 1, 0]}
    ).sample(80, replace=True, random_state=0)
    with pytest.raises(pc.DataError, match='missing="one-step"'):
        pc.HistoryModel("~ x", voles, losses="died")
    assert pc.HistoryModel("~ x", voles, losses="died", missing="one-step").fit().N >= 80


def test_a_list_inside_another_is_no_reason_to_drop_their_term():
    rng = np.random.default_rng(0)
    outer, other = rng.random((2, 2000)) < [[0.4], [0.3]]
    table = pd.DataFrame({"A": outer & (rng.random(2000) < 0.5), "B": outer, "C": other}) * 1
    fit = pc.ListModel("~ A * B + C", table[table.any(axis=1)], lists=list("ABC")).fit()
    status, _, message = fit.checks().loc["boundary"]
    assert status == "pass" and "A lies inside B" in message and "N stands" in message
    assert fit.interval().lower < 2000 < fit.interval().upper
