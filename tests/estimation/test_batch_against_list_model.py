"""The batch is a second implementation of ListModel's likelihood. This holds it to the first."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pymc_capture as pc
from pymc_capture.estimation.data.reading import read_table
from pymc_capture.estimation.lists.batch import Batch

LISTS = list("abcde")
COVARIATES = ["age", "town", "adult"]
PAIRS = "ab ac ad bc bd cd"
TRIPLES = "abc abd acd bcd"
TERMS = {
    "main effects": "",
    "a pair": "ab",
    "three lists": "ab ac bc abc",
    "four lists": f"{PAIRS} {TRIPLES} abcd",
    "a number": "age",
    "a factor": "town",
    "a yes or no": "adult",
    "heterogeneity": "darroch",
    "every kind": f"{PAIRS} {TRIPLES} abcd age town adult darroch",
}


@pytest.fixture(scope="module")
def study():
    rng, size = np.random.default_rng(3), 4000
    age, town = rng.normal(size=size).round(0), rng.choice(list("xyz"), size)
    people = pd.DataFrame({"age": age, "town": town, "adult": rng.integers(2, size=size)})
    logit = age / 3 + 0.5 * (town == "x") - 0.3 * people["adult"] + rng.normal(-0.7, 0.7, size)
    for name in LISTS:
        people[name] = (rng.logistic(size=size) < logit).astype(int)
    seen = people[people[LISTS].any(axis=1)]
    return seen, Batch.of(read_table(seen, {"lists": LISTS}, None, COVARIATES), 4, True)


def both_fits(study, terms):
    """The batch's result and ListModel's, whose formula is written here and not by the batch."""
    table, batch = study
    interactions = ["".join(LISTS[j] for j in term) for term in batch.hierarchy.interactions]
    model = np.isin([*interactions, *COVARIATES, "darroch"], terms)
    assert model.sum() == len(terms) and batch.hierarchy.is_valid(model[None])[0]
    main = " + ".join(LISTS)
    formula = [main, *(":".join(term) for term in terms if term in interactions)]
    formula += [f"({main}):{term}" for term in terms if term in COVARIATES]
    heterogeneity = "darroch" if "darroch" in terms else None
    ordinary = pc.ListModel(
        "~" + "+".join(formula), table, lists=LISTS, heterogeneity=heterogeneity
    )
    tally = batch.tally(np.ones(len(table)))
    return tally.fit(model[None]), ordinary.fit("conditional"), batch.included(model[None]).sum()


@pytest.mark.parametrize("name", TERMS)
def test_both_give_the_same_size_error_and_likelihood(study, name):
    batched, fit, parameters = both_fits(study, TERMS[name].split())
    unseen = np.exp(batched.log_unseen[0])
    assert (fit.n + unseen, parameters) == (approx(fit.N, rel=1e-6), len(fit.params))
    assert batched.loglik[0] == approx(fit.loglik, abs=1e-6)
    # The batch's error is that of the expected number unseen. N's adds the chance in the number.
    assert np.sqrt((unseen * batched.se[0]) ** 2 + unseen) == approx(fit.se, rel=1e-4)
