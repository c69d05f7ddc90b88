"""Every public method of every kind of fit returns, or raises one of our own errors."""

import inspect
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import pymc_capture as pc
from validation.studies import multiplier, site_model, spatial
from validation.studies.checks import RIGHT

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
OURS = (pc.DataError, pc.EstimationError)
REQUIRED = {"by": "x", "column": "x", "parameter": "N", "new_sites": pd.DataFrame({"cover": [0]})}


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
    "sites": lambda N, rng: pc.SiteModel(
        **site_model.Design(N // 3, 3, "poisson").draw(rng)[0]
    ).fit(),
    "spatial": lambda N, rng: pc.SpatialModel(
        **spatial.Design("multi", density=N / 3, side=4).draw(rng)
    ).fit(),
    "multiplier": lambda N, rng: pc.multiplier(*multiplier.Design(N, 0.3, 0.5).draw(rng)),
    "moran": lambda N, rng: pc.moran(rng.multinomial(N, [0.4, 0.24, 0.14, 0.22])[:3]),
}


# What each kind of fit may refuse in an ordinary study. Everything else must work there.
OF_COUNTS = {"one_inflation_test"}
OF_COLUMN_X = {"abundance", "covariate_density"}
OF_A_PROFILE = {"profile", "ratio_test"}
OF_CELLS = {"goodness_of_fit", "residuals"}
OF_A_FREE_N = OF_A_PROFILE | {"interval"}
REFUSED = {
    "Times, Cox": OF_COUNTS | {"baseline_test"},
    "Trapping, removal": OF_COUNTS | {"behavioral_response_test"},
    "conditional": OF_A_PROFILE,
    "conditional lists": OF_COUNTS | OF_COLUMN_X | OF_A_PROFILE,
    "fixed": OF_A_FREE_N | {"abundance", "detection_probability", "influence"},
    "fixed trapping": OF_COUNTS | OF_A_FREE_N | {"behavioral_response_test"},
    "martingale": OF_COUNTS
    | OF_A_PROFILE
    | OF_CELLS
    | {"behavioral_response_test", "fitted_frequencies"},
}
for kinds, names in [
    (["Counts", "inflated", "missing"], set()),
    (["Times, constant", "Trapping, recapture", "petersen", "moran"], OF_COUNTS),
    (["Histories", "Histories, ~ marked", "penalized"], OF_COUNTS | OF_COLUMN_X),
    (["Lists", "Sparser lists", "spatial"], OF_COUNTS | OF_COLUMN_X),
    (["sites"], OF_COUNTS | {"goodness_of_fit"}),
    (["multiplier"], OF_COUNTS | OF_CELLS),
    (["leslie", "chapman"], OF_COUNTS | OF_A_PROFILE),
    (["chao", "zelterman"], OF_COUNTS | OF_A_PROFILE | OF_CELLS | {"bootstrap", "simulate"}),
]:
    REFUSED |= dict.fromkeys(kinds, names)
ORDINARY = {"N": 90, "seed": 1}


def refusals(fit):
    """Use every public member of the fit, and name those that raise one of our own errors."""
    public = {name for name in dir(fit) if name[0] != "_"} - {"sample"}  # It takes minutes.
    optional = {"bootstrap": {"replicates": 2, "seed": 1}, "ratio_test": {"value": 2 * fit.n}}
    refused = set()
    for name in [*sorted(public), "__str__", "_repr_html_"]:
        try:
            if inspect.ismethod(member := getattr(fit, name)):
                given = {
                    argument.name: REQUIRED[argument.name]
                    for argument in inspect.signature(member).parameters.values()
                    if argument.default is argument.empty
                    and argument.kind is argument.POSITIONAL_OR_KEYWORD
                }
                member(**given, **optional.get(name, {}))
        except OURS:
            refused.add(name)
    return refused


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=5)
@example(**ORDINARY)
@given(N=st.sampled_from([60, 4, 8, 16]), seed=st.integers(0, 1000))
def test_no_other_error_escapes(kind, N, seed):
    """A tiny study may have no estimate. An ordinary one has, and refuses only what it must."""
    rng = np.random.default_rng(seed)
    if {"N": N, "seed": seed} == ORDINARY:
        assert refusals(KINDS[kind](N, rng)) == REFUSED[kind]
    else:
        with suppress(*OURS):
            refusals(KINDS[kind](N, rng))
