"""Histories beside VGAM, two classes beside one, and many occasions beside few."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import pymc_capture as pc
from benchmarks.models.bench_counts import poisson_glm
from benchmarks.support.r_peers import r_seconds
from benchmarks.support.timing import Comparison, in_turns, reference_table, seconds, with_interval

_KOSOVO = "EXH * ABA * OSCE + HRW * (EXH + OSCE)"


def deer_mice() -> Comparison:
    mice, nights = pc.load_deer_mice(), [f"y{j}" for j in range(1, 7)]

    def estimate() -> tuple[float, float]:
        fit = pc.HistoryModel("~ sex + weight + marked", mice, histories=nights).fit("conditional")
        return fit.N, fit.se

    call = f"vglm(cbind({', '.join(nights)}) ~ sex + weight, posbernoulli.b, data = data)"
    theirs, N = r_seconds("VGAM", call, mice, "fit@extra$N.hat")
    np.testing.assert_allclose(estimate()[0], N, rtol=1e-3)
    what = "deer mice: conditional fit, against VGAM's posbernoulli.b"
    return Comparison(what, seconds(estimate), theirs, 1)


def kosovo_glm() -> Callable[[], np.ndarray]:
    """One Poisson GLM of Kosovo from a formula, which is also a unit of time."""
    return partial(poisson_glm, f"freq ~ {_KOSOVO}", pc.load_kosovo())


def one_list_model() -> Comparison:
    deaths, glm = pc.load_kosovo(), kosovo_glm()
    model = partial(pc.ListModel, f"~ {_KOSOVO}", deaths, lists=list(deaths)[:4], weights="freq")
    np.testing.assert_allclose(
        model().fit("conditional").N, deaths["freq"].sum() + np.exp(glm()[0])
    )
    what = "Kosovo: one list model with its interval, against statsmodels' Poisson GLM"
    return Comparison(what, *in_turns(lambda: with_interval(model()), glm, repeats=9), 0.4)


def two_classes() -> Comparison:
    table, options = reference_table("five_lists.csv"), {"lists": list("abcde"), "weights": "freq"}
    mixed = {"classes": 2, "class_formula": "~ infant + year", **options}
    two = "~ latent * (a + b + c + d + e) + a:b"
    ours, one = in_turns(
        lambda: with_interval(pc.ListModel(two, table, **mixed)),
        lambda: with_interval(pc.ListModel("~ a + b + c + d + e + a:b", table, **options)),
    )
    return Comparison("five lists: two classes with the interval, against one", ours, one, 100)


def ten_times_the_occasions() -> Comparison:
    def work(occasions: int) -> Callable:
        rng = np.random.default_rng(1)
        x = rng.normal(size=1000)
        caught = rng.random((1000, occasions)) < 2 / occasions * np.exp(0.3 * x)[:, None]
        table = pd.DataFrame(caught.astype(int)).add_prefix("y").assign(x=x)[caught.any(axis=1)]
        names = list(table)[:-1]
        return lambda: with_interval(pc.HistoryModel("~ x + last", table, histories=names))

    return Comparison("histories of 100 occasions, against 10", *in_turns(work(100), work(10)), 12)


def fifty_occasions() -> Comparison:
    caught = np.random.default_rng(0).random((1100, 50)) < 0.03
    table = pd.DataFrame(caught[caught.any(axis=1)][:800].astype(int)).add_prefix("y")
    assert len(table) == 800

    def work() -> object:
        return pc.estimate(table, histories=list(table)).interval()

    what = "pc.estimate on 800 animals and 50 occasions, against the GLM of Kosovo"
    return Comparison(what, *in_turns(work, kosovo_glm(), turns=3, repeats=3), 400)


COMPARISONS = [deer_mice, one_list_model, two_classes, ten_times_the_occasions, fifty_occasions]
