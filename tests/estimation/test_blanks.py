"""pc.estimate with blanks in the covariates."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import pymc_capture as pc
from pymc_capture.estimation.data.blanks import banded, matched
from pymc_capture.estimation.data.reading import read_table
from pymc_capture.estimation.lists.batch import Batch
from pymc_capture.estimation.lists.refitting import refitted
from pymc_capture.estimation.weighed import candidate_model
from pymc_capture.models.missing.likelihood import HorvitzThompsonSizes
from validation.studies.estimate.blanks import Design

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
LISTS = list("abcd")


def study(kind, N=1500, blank=0.4, seed=1, **more):
    return Design(kind, N, blank, **more).draw(np.random.default_rng(seed))[:2]


@pytest.fixture(scope="module")
def four_lists():
    rng, size = np.random.default_rng(3), 3000
    people = pd.DataFrame(
        {"age": rng.integers(4, size=size) * 1.0, "town": rng.choice(list("xyz"), size)}
    )
    logit = people["age"] / 3 + 0.5 * (people["town"] == "x") + rng.normal(-1.3, 0.6, size)
    people[LISTS] = (rng.logistic(size=(size, 4)) < logit.to_numpy()[:, None]).astype(int)
    people["age"] = people["age"].mask(rng.random(size) < 0.5 - 0.3 * people["a"])
    people["town"] = people["town"].mask(rng.random(size) < 0.2)
    table = read_table(people[people[LISTS].any(axis=1)], {"lists": LISTS}, None, ["age", "town"])
    batch = Batch.of(table, 3, True)
    models = batch.hierarchy.every_model
    return table, batch, models[np.random.default_rng(0).choice(len(models), 6)]


def test_the_kernel_gives_list_models_size_error_and_likelihood(four_lists):
    table, batch, models = four_lists
    fitted = batch.tally(table.weights).fit(models)
    for k, model in enumerate(models):
        fit = candidate_model(table, *batch.call(model)).fit("conditional")
        unseen = np.exp(fitted.log_unseen[k])
        assert (fit.n + unseen, fitted.loglik[k]) == approx((fit.N, fit.loglik), rel=1e-6)
        assert np.sqrt((unseen * fitted.se[k]) ** 2 + unseen) == approx(fit.se, rel=1e-3)


def test_the_refits_have_the_kernels_priors(four_lists):
    table, batch, models = four_lists
    fitted = batch.tally(table.weights, with_priors=True).fit(models)
    for k, (model, top) in enumerate(refitted(batch, models)):
        size = HorvitzThompsonSizes(model.likelihood, top.x).values[0]
        assert size - table.seen == approx(np.exp(fitted.log_unseen[k]), rel=1e-3)


def test_the_best_model_matches_the_reference(reference_file):
    table = pc.read(reference_file("lists_with_gaps.csv"))
    result = pc.estimate(table, covariates="age")
    assert (
        result.n == table["freq"].sum() and result.interval().lower < 4000 < result.interval().upper
    )
    chosen = pc.estimate(
        table, covariates="age", method="bic", replicates=20, seed=1, progress=False
    )
    assert approx(4012.479, rel=1e-3) == chosen.N and chosen.interval().upper < 6000


@pytest.mark.parametrize("kind", ["lists", "two lists", "histories", "counts"])
def test_no_row_is_dropped_and_the_complete_rows_would_mislead(kind):
    table, layout = study(kind, 20_000)
    table = table.drop(columns="age").value_counts(dropna=False).reset_index(name="n")
    result = pc.estimate(table, **layout, weights="n")
    lower, upper = result.interval()
    assert result.n == table["n"].sum() and lower < 20_000 < upper
    assert f"'sex' for {table['n'][table['sex'].isna()].sum():,} of" in str(result)
    complete = table.dropna()
    scaled_up = pc.estimate(complete, **layout, weights="n").N * result.n / complete["n"].sum()
    assert abs(result.N - 20_000) < abs(scaled_up - 20_000)
    assert result.best.n == result.n


def test_a_needless_covariate_with_blanks_has_no_unfair_weight():
    """It is in every model's likelihood, so one blank hardly changes how the models compare."""
    table, layout = study("counts", blank=0)
    table["z"] = np.random.default_rng(5).integers(2, size=len(table))
    layout["covariates"] = ["sex", "z"]
    whole = pc.estimate(table, **layout)
    gapped = pc.estimate(table.assign(z=table["z"].mask(table.index == table.index[0])), **layout)
    assert approx(whole.N, rel=2e-3) == gapped.N
    assert gapped.models["weight"][:3].tolist() == approx(
        whole.models["weight"][:3].tolist(), abs=0.01
    )


def test_bands_are_reported_and_blanks_may_be_spaces():
    table, layout = study("lists", has_age=True)
    result = pc.estimate(table, **layout)
    assert "'age' was cut into 12 bands" in " ".join(str(result).split())
    spaces = pc.estimate(table.assign(sex=table["sex"].fillna(" "))[::-1], **layout)
    assert approx(result.N, rel=1e-6) == spaces.N
    assert len(result.holdout()) == 3


def test_a_row_like_no_complete_one_is_kept_with_a_warning():
    table, layout = study("lists", blank=0.05)
    table["town"] = np.where(table.index % 2, "north", "south")
    row = table.index[table["sex"].isna()][0]
    table.loc[row, "town"] = "island"
    with pytest.warns(pc.CaptureWarning, match=f"same covariates as row {row},.*'town' is taken"):
        result = pc.estimate(table, **layout | {"covariates": ["sex", "town"]})
    assert result.n == len(table)
    with pytest.raises(pc.DataError, match="none has town = 'island'"):
        result.abundance("town")


def test_a_covariate_of_one_list_alone_cannot_pass_for_identified():
    table, layout = study("two lists", blank=0)
    with pytest.warns(pc.CaptureWarning, match="No model with 'sex' has an estimate"):
        pc.estimate(table.assign(sex=table["sex"].where(table["c0"] == 1)), **layout)


def test_some_row_must_be_complete():
    table, layout = study("lists", blank=0)
    table = table.assign(
        sex=table["sex"].mask(table.index % 2 == 0), age=table["age"].mask(table.index % 2 == 1)
    )
    with pytest.raises(pc.DataError, match="Every row has a blank"):
        pc.estimate(table, **layout | {"covariates": ["sex", "age"]})


CELLS = st.sampled_from([0.0, 1.0, 2.0, 3.0, 7.5, np.nan])


@given(st.lists(st.tuples(CELLS, CELLS, CELLS), max_size=25))
def test_every_row_gets_a_match_and_keeps_what_it_can(rows):
    before = np.array([(0.0, 0.0, 0.0), *rows])
    after = matched(dict(zip("xyz", before.T, strict=True)), [], np.zeros(len(before), int))
    after = np.column_stack(list(after.values()))
    complete = before[~np.isnan(before).any(axis=1)]

    def has_match(row):
        return (np.isnan(row) | (complete == row)).all(axis=1).any()

    for old, new in zip(before, after, strict=True):
        assert has_match(new) and (np.isnan(new) | (new == old)).all()
        assert not has_match(old) or np.array_equal(old, new, equal_nan=True)


@given(st.lists(st.floats(-50, 50) | st.just(np.nan), min_size=5, max_size=200))
def test_bands_keep_the_mean_the_order_and_the_blanks(values):
    column = np.array([1.0, *values])
    bands = banded({"x": column}, np.ones(len(column)))[0]["x"]
    assert (np.isnan(bands) == np.isnan(column)).all() and pd.Series(bands).nunique() <= 12
    assert np.nanmean(bands) == approx(np.nanmean(column), abs=1e-9)
    assert not (np.diff(bands[np.argsort(column)]) < -1e-9).any()
