"""Terms that a user's function works out from the past."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

import pymc_capture as pc

NIGHTS = [f"y{j}" for j in range(1, 7)]
SAME = {"marked": any, "last": lambda past: past[-1] if past else 0, "times": sum}


def mice(formula, **options):
    return pc.HistoryModel(formula, pc.load_deer_mice(), histories=NIGHTS, **options)


@pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
@pytest.mark.parametrize(
    "formula, name",
    [("~ sex + {}", "marked"), ("~ occasion + {}", "last"), ("~ sex * {}", "times")],
)
def test_it_reproduces_the_built_in_terms(formula, name):
    own = mice(formula.format("own"), history_terms={"own": SAME[name]}).fit()
    wanted = mice(formula.format(name)).fit()
    np.testing.assert_allclose(own.summary(), wanted.summary(), rtol=1e-8)
    for table in ("checks", "fitted_frequencies", "residuals", "capture_probabilities"):
        pd.testing.assert_frame_equal(getattr(own, table)(), getattr(wanted, table)())
    pd.testing.assert_frame_equal(own.simulate(seed=1), wanted.simulate(seed=1))


def test_a_term_that_remembers_everything_matches_a_sum_over_histories():
    fading = lambda past: sum(y / (len(past) - j) for j, y in enumerate(past))
    fit = mice("~ fading + marked", history_terms={"fading": fading}).fit("conditional")

    def probability(history):
        p = expit([fit.params @ [1, fading(history[:j]), any(history[:j])] for j in range(6)])
        return np.where(history, p, 1 - p).prod()

    histories = list(product((0, 1), repeat=6))[1:]
    each = np.array([probability(own) for own in histories]) / (1 - probability((0,) * 6))
    assert fit.residuals("patterns")["expected"].to_numpy() == approx(38 * each)
    totals = np.bincount(np.sum(histories, axis=1), each)[1:]
    assert fit.fitted_frequencies()["expected"].to_numpy() == approx(38 * totals)


def test_a_hundred_occasions_ask_once_about_each_past():
    captures = (np.random.default_rng(1).random((120, 100)) < 0.02).astype(int)
    table, asked = pd.DataFrame(captures[captures.any(axis=1)]).add_prefix("y"), []

    def last(past):
        asked.append(past)
        return SAME["last"](past)

    fit = pc.HistoryModel("~ own", table, histories=list(table), history_terms={"own": last}).fit()
    wanted = pc.HistoryModel("~ last", table, histories=list(table)).fit()
    assert (fit.N, *fit.interval()) == approx((wanted.N, *wanted.interval()))
    checks = fit.checks()
    assert sorted(asked) == sorted(
        {tuple(row[:j]) for row in captures.tolist() for j in range(100)}
    )
    assert checks.loc["time", "pvalue"] == approx(wanted.checks().loc["time", "pvalue"])
    assert "limit is 14 occasions" in checks.loc["fit", "message"]
    assert fit.bootstrap(1, seed=1).failures.empty and len(set(asked)) == len(asked)


@pytest.mark.parametrize(
    "terms, message",
    [
        ({"own": lambda past: past[-1]}, r"'own' raised IndexError.*the past \(\)"),
        ({"own": lambda past: 1 / (sum(past) - 2)}, r"ZeroDivisionError.*the past \(1, 1\)"),
        ({"own": lambda past: "a" if past == (0, 1) else 0}, r"gave 'a' for the past \(0, 1\)"),
        ({"own": lambda past: None}, "gave None"),
        ({"own": lambda past: np.nan}, "gave nan"),
        ({"own": lambda past: past}, r"gave \(\)"),
        ({"own": 3}, "must map names to functions"),
        ([sum], "must map names to functions"),
        ({"own": sum, "marked": any}, "'marked' is a term already"),
        ({"own": sum, "sex": any}, "'sex' clashes"),
    ],
)
def test_faults_are_reported(terms, message):
    with pytest.raises(pc.DataError, match=message):
        mice("~ own + sex", history_terms=terms)
