"""A formula gives new rows the values that it gave the first, in every model."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pymc_capture as pc

SIMULATED = Path(__file__).parent.parent / "simulated"
TIMES = pd.read_csv(SIMULATED / "capture_times.csv")
PEOPLE = pc.to_counts(TIMES, covariates="z")
NIGHTS = pc.to_histories(TIMES.assign(occasion=TIMES["time"] // 0.001 % 4 + 1).drop_duplicates(
    ["id", "occasion"]), covariates="z")  # fmt: skip
MODELS = {
    "counts": lambda term, data: pc.CountModel(f"captures ~ {term}", data(PEOPLE)),
    "offset": lambda term, data: pc.CountModel("captures ~ 1", data(PEOPLE), offset=f"{term} * 1"),
    "cox": lambda term, data: pc.IntensityModel(f"~ {term}", data(TIMES), duration=30),
    "parametric": lambda term, data: pc.IntensityModel(
        f"~ {term} + time", data(TIMES), duration=30, baseline="parametric"
    ),
    "histories": lambda term, data: pc.HistoryModel(f"~ {term} + marked", data(NIGHTS)),
}
Z = PEOPLE["z"]
TERMS = {
    "I(z - z.mean())": lambda z: z - Z.mean(),
    "I(z / np.max(z))": lambda z: z / Z.max(),
    "I(1.0 * (z > z.quantile(0.3)))": lambda z: 1.0 * (z > Z.quantile(0.3)),
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("term", TERMS)
def test_a_summary_of_a_column_is_that_of_the_individuals_fitted(model, term):
    def worked_out(table):
        return table.assign(u=TERMS[term](table["z"]))

    ours, plain = MODELS[model](term, pd.DataFrame).fit(), MODELS[model]("u", worked_out).fit()
    new = worked_out(pd.DataFrame({"z": [0.1, 0.5]}))
    assert [ours.N, *ours.params] == approx([plain.N, *plain.params], rel=1e-6)
    assert ours.detection_probability(new).to_numpy() == approx(
        plain.detection_probability(new).to_numpy(), rel=1e-4
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("term", ["I(z.rank(pct=True))", "I(np.cumsum(z) / 200)"])
def test_a_term_that_needs_the_other_rows_is_refused_on_new_ones(model, term):
    with pytest.raises(pc.DataError, match=r"other rows.*center\(\)"):
        MODELS[model](term, pd.DataFrame).fit().detection_probability(PEOPLE.head(2))


def test_a_centred_count_in_the_missing_formula():
    table = pd.read_csv(SIMULATED / "missing_poisson.csv")
    for term in ("center(captures)", "I(captures - captures.mean())"):
        fit = pc.CountModel("captures ~ x1 + x2 + y", table, missing=f"~ x1 + x2 + {term}").fit()
        assert approx(404.03, abs=0.005) == fit.N


@pytest.mark.parametrize(
    "term", ["bs(z, df=5)", "cr(z, df=4, constraints='center')", "abs(z - .5)"]
)
def test_cox_and_a_constant_intensity_agree(term):
    cox, constant = (
        pc.IntensityModel(f"~ {term}", TIMES, duration=30, baseline=baseline).fit()
        for baseline in ("cox", "parametric")
    )
    assert approx(cox.N) == constant.N


@pytest.mark.parametrize("formula", ["captures ~ .", "captures ~ . - id", "captures ~ z + (.)**2"])
def test_a_dot_is_explained(formula):
    with pytest.raises(pc.DataError, match="a dot does not stand for"):
        pc.CountModel(formula, PEOPLE)


@pytest.mark.parametrize("kind", ["parametric", "semiparametric"])
def test_a_count_that_is_an_expression_is_bootstrapped_like_a_column(kind):
    table = PEOPLE.assign(again=PEOPLE["captures"] - 1)
    ours, plain = (
        pc.CountModel(f"{count} ~ z", table).fit().bootstrap(5, kind, seed=1).estimates
        for count in ("I(again + 1)", "captures")
    )
    assert np.allclose(ours, plain)
