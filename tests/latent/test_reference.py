"""Values from an independent implementation, from VGAM, Rcapture and Abun, and from the paper."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pymc_capture as pc

TWO, BY_SEX = {"classes": 2}, {"classes": 2, "class_formula": "~ sex"}


def check(fit, N, interval):
    assert approx(N, rel=1e-4) == fit.N
    assert tuple(fit.interval()) == approx(interval, rel=1e-3)


@pytest.mark.parametrize(
    ("formula", "options", "N", "upper", "warning"),
    [
        ("~ 1", {}, 38, 39.96, "on the boundary"),
        ("~ marked", {}, 40.830, 53.94, None),
        ("~ latent", TWO, 40.519, 61.10, None),
        ("~ latent", BY_SEX, 39.332, 47.73, None),
        ("~ latent + marked", BY_SEX, 42.680, 69.51, r"determine class2\[sex\]"),
    ],
)
def test_deer_mice(mice, formula, options, N, upper, warning):
    with pytest.warns(pc.CaptureWarning, match=warning) if warning else nullcontext():
        check(mice(formula, **options).fit(), N, (38, upper))


def test_sex_in_the_class_weights(mice):
    reduced, full = mice("~ latent", **TWO).fit(), mice("~ latent", **BY_SEX).fit()
    first = full.capture_probabilities()["first"].xs(1, level="occasion")
    assert first.tolist() == approx([0.361, 0.829], abs=1e-3)
    test = pc.ratio_test(reduced, full)
    assert (test.statistic, test.df) == (approx(7.29, abs=0.01), 1)


@pytest.mark.filterwarnings("ignore:The data do not determine")
def test_the_papers_final_model(mice):
    fit = mice("~ latent + marked", **BY_SEX).fit()
    chances = fit.capture_probabilities().xs(4, level="occasion").to_numpy()
    np.testing.assert_allclose(chances, [[0.26, 0.45], [0.74, 0.86]], atol=0.005)
    tied = mice("~ latent + marked", covariate_formula="~ sex + age + weight", **BY_SEX).fit()
    assert approx(fit.N, rel=0.01) == tied.N
    assert tied.loglik < fit.loglik


@pytest.mark.parametrize(
    ("terms", "N", "se"),
    [
        ("marked", 46.0659, 6.6253),
        ("occasion", 38.9703, 1.1345),
        ("occasion + marked", 51.0192, 14.668),
    ],
)
def test_huggins(mice, terms, N, se):
    fit = mice(f"~ sex + weight + {terms}").fit("conditional")
    assert (fit.N, fit.se) == (approx(N, rel=1e-4), approx(se, rel=0.01))


@pytest.mark.parametrize(
    ("formula", "classes", "N", "interval"),
    [
        ("~ 1", 1, 74.7022, (69.4721, 82.9902)),
        ("~ occasion", 1, 74.3379, (69.2878, 82.3957)),
        ("~ latent", 2, 76.714, (70.376, 87.005)),
    ],
)
def test_hares(reference_file, formula, classes, N, interval):
    hares = pd.read_csv(reference_file("hares.csv"))
    check(
        pc.HistoryModel(formula, hares, histories=list(hares), classes=classes).fit(), N, interval
    )


def test_black_bears(reference_file):
    path, weeks = reference_file("black_bears.csv"), [f"y{j}" for j in range(1, 9)]
    check(pc.HistoryModel("~ sex", path, histories=weeks).fit(), 49.350, (47, 54.52))
    model = pc.HistoryModel("~ sex + marked", path, histories=weeks)
    assert [model.fit(penalized=p).N for p in (False, True)] == approx([65.41, 65.37], abs=0.006)
    flat = pc.HistoryModel("~ sex + occasion + marked", path, histories=weeks)
    with pytest.warns(pc.CaptureWarning, match="do not bound N"):
        assert approx(107.2, rel=1e-3) == flat.fit(penalized=True).N


def test_hiv_lists(reference_file):
    path, lists = reference_file("hiv_lists.csv"), ["c1", "c2", "c3", "c4"]
    model = pc.ListModel("~ c1 + c2 + c3 + c4 + c1:c2", path, lists=lists, weights="freq")
    check(model.fit(), 12308.03, (10265.99, 14992.33))
    fit = model.fit("conditional")
    assert (fit.N, fit.se) == (approx(12318.47, rel=1e-4), approx(1188.7, rel=0.01))


def test_five_lists(five):
    check(five("~ a + b + c + d + e + a:b").fit(), 2465.85, (2445.11, 2488.73))
    model = five("~ latent * (a + b + c + d + e) + a:b", class_formula="~ infant + year", **TWO)
    fit = model.fit()
    check(fit, 3106.41, (2938.35, 3341.17))
    assert fit.params["a:b"] == approx(0.9103, abs=1e-4)
    assert fit.se == approx(model.fit("conditional").se, rel=0.03)


@pytest.mark.parametrize(
    ("name", "N", "interval"),
    [
        ("edwardsandeberhardt.inp", 96.259, (85.173, 112.729)),
        ("Density.txt", 43.237, (34.783, 60.403)),
    ],
)
def test_files_of_strings(reference_file, name, N, interval):
    check(
        pc.HistoryModel("~ 1", reference_file(f"files/{name}"), histories="ch").fit(), N, interval
    )


@pytest.mark.parametrize("formula", ["~ latent + marked", "~ latent * marked"])
@pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
def test_twelve_histories_bound_nothing(reference_file, formula):
    path = reference_file("field/twelve_histories.csv")
    fit = pc.HistoryModel(formula, path, histories=list("abcdef"), classes=3).fit()
    assert tuple(fit.interval()) == (12, float("inf"))
