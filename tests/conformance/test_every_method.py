"""Every public method of every kind of fit returns, or raises one of our own errors."""

import inspect
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_capture as pc
from validation.studies.checks import RIGHT

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
OURS = (pc.DataError, pc.EstimationError)
REQUIRED = {"by": "x", "column": "x", "parameter": "N"}
SHORTER = {"bootstrap": {"replicates": 2, "seed": 1}, "ratio_test": {"value": 60}}


def counts(N, rng):
    table = pd.DataFrame({"y": rng.poisson(1.3, N), "x": rng.integers(2, size=N) * 1.0})
    return table.query("y > 0")


def with_gaps(N, rng):
    table = counts(N, rng)
    return table.assign(x=table["x"].mask(rng.random(len(table)) < 0.2))


def fit_of(design, *method, **options):
    return lambda N, rng: RIGHT[design](N, rng)().fit(*method, **options)


KINDS = {design: fit_of(design) for design in RIGHT} | {
    "conditional": fit_of("Counts", "conditional"),
    "conditional lists": fit_of("Lists", "conditional"),
    "penalized": fit_of("Histories", penalized=True),
    "fixed": fit_of("Counts", N=100),
    "fixed trapping": fit_of("Trapping, removal", N=100),
    "martingale": fit_of("Trapping, recapture", "martingale"),
    "inflated": lambda *draw: pc.CountModel("y ~ x", counts(*draw), inflation="ztoi").fit(),
    "missing": lambda *draw: pc.CountModel("y ~ x", with_gaps(*draw), missing="~ y").fit(),
    "chao": lambda *draw: pc.chao("y ~ 1", counts(*draw)),
    "zelterman": lambda *draw: pc.zelterman("y ~ x", counts(*draw)),
    "leslie": lambda N, rng: pc.RemovalModel(rng.poisson([N, N / 2, N / 4])).fit("leslie"),
    "chapman": lambda N, rng: pc.petersen(N, 4, int(rng.integers(5)), "chapman"),
    "petersen": lambda N, rng: pc.petersen(N, 4, int(rng.integers(5))),
    "moran": lambda N, rng: pc.moran(rng.multinomial(N, [0.4, 0.24, 0.14, 0.22])[:3]),
}


def use(fit):
    public = {name for name in dir(fit) if name[0] != "_"} - {"sample"}  # It takes minutes.
    for name in [*sorted(public), "__str__", "_repr_html_"]:
        with suppress(*OURS):
            if inspect.ismethod(member := getattr(fit, name)):
                needed = inspect.signature(member).parameters.values()
                given = {
                    own.name: REQUIRED[own.name]
                    for own in needed
                    if own.default is own.empty and own.kind is own.POSITIONAL_OR_KEYWORD
                }
                member(**given, **SHORTER.get(name, {}))


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=5)
@given(N=st.sampled_from([60, 4, 8, 16]), seed=st.integers(0, 1000))
def test_no_other_error_escapes(kind, N, seed):
    with suppress(*OURS):
        use(KINDS[kind](N, np.random.default_rng(seed)))
