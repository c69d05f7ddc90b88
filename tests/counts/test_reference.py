"""Real data, against an independent implementation, the papers and singleRcapture."""

import pytest
from pytest import approx

import pymc_capture as pc

PRINIA = ("prinia.csv", "captures ~ wing", {"family": "binomial", "occasions": 17})
QUADRATIC = ("prinia.csv", "captures ~ wing + I(wing**2)", {})
DRUGS = ("drug_users.csv", "captures ~ age", {})
AGE = ("netherlands.csv", "captures ~ age", {})
GENDER = ("netherlands.csv", "captures ~ gender", {})
NATION = ("netherlands.csv", "captures ~ gender + age + nation", {})
FARMS = ("farms.csv", "captures ~ log_size + log_distance + type", {})
ZTOI, OIZT = {"inflation": "ztoi"}, {"inflation": "oizt"}
GEOMETRIC, NEGATIVE = {"family": "geometric"}, {"family": "negative_binomial"}


@pytest.fixture
def model(reference_file):
    def make(case, more=None):
        name, formula, arguments = case
        return pc.CountModel(formula, reference_file(name), **arguments | (more or {}))

    return make


@pytest.mark.parametrize(
    ("case", "more", "N", "limits", "se", "w", "loglik"),
    [
        (PRINIA, {}, 484.224, (359.266, 719.774), 84.05, None, -940.5564),
        (PRINIA, ZTOI, 232.924, (181.166, 499.436), 50.05, 0.6627, -938.5769),
        (PRINIA, OIZT, 330.067, (224.954, 593.524), 78.59, 0.5905, -939.2153),
        (DRUGS, {}, 2739.006, (1692.27, 5147.78), 762.5, None, -1606.4164),
        (DRUGS, ZTOI, 294.223, (275.90, 482.58), 20.26, 0.1754, -1601.0504),
        (DRUGS, OIZT, 555.990, (340.31, 1443.61), 193.9, 0.1435, -1601.6865),
        (AGE, {}, 7539.00, (6665.07, 9215.36), None, None, -15074.4102),
        (GENDER, {}, 7315.07, (6574.35, 8227.05), None, None, -15075.0497),
        (QUADRATIC, {}, 692.412, (413.04, 2469.84), None, None, -938.4265),
        (FARMS, {}, 18343.43, (17943.04, 18771.57), None, None, None),
        (FARMS, GEOMETRIC, 30903.61, (29811.1, 32104.8), None, None, None),
        (FARMS, NEGATIVE, 41002.3, (37649.3, 45122.2), None, None, None),
    ],
)
def test_full_likelihood(model, case, more, N, limits, se, w, loglik):
    fit = model(case, more).fit()
    assert approx(N, rel=1e-4) == fit.N
    assert fit.interval() == approx(limits, rel=1e-3)
    assert se is None or fit.se == approx(se, rel=0.01)
    assert w is None or fit.params["w"] == approx(w, abs=1e-4)
    assert loglik is None or fit.loglik == approx(loglik, abs=1e-4)


@pytest.mark.parametrize(
    ("case", "more", "N", "se", "allowed"),
    [
        (PRINIA, {}, 487.98, 85.22, 0.01),
        (DRUGS, {}, 2750.85, 767.8, 0.01),
        (AGE, {}, 7545.59, 548.17, 0.01),
        (GENDER, {}, 7319.16, 415.95, 0.01),
        # These standard errors are singleRcapture's, which uses another form of the information.
        (NATION, {}, 12690.35, 2808.17, 0.03),
        (NATION, GEOMETRIC, 24663.8, 5665.0, 0.03),
        (FARMS, {}, 18345.75, 211.19, 0.03),
        (FARMS, GEOMETRIC, 30907.12, 583.73, 0.03),
        (FARMS, GEOMETRIC | ZTOI, 25940.4, None, None),
        (FARMS, GEOMETRIC | OIZT, 29485.2, None, None),
        (FARMS, NEGATIVE, 41020.3, 1887.7, 0.03),
    ],
)
def test_conditional_likelihood(model, case, more, N, se, allowed):
    fit = model(case, more).fit("conditional")
    assert approx(N, rel=1e-4) == fit.N
    assert se is None or fit.se == approx(se, rel=allowed)


@pytest.mark.parametrize(
    ("case", "wanted"), [(PRINIA, (-2.329, -1.680, -1.612)), (DRUGS, (-3.200, -3.879, -3.830))]
)
def test_score_tests(model, case, wanted):
    full, conditional = model(case).fit(), model(case).fit("conditional")
    tests = [
        full.one_inflation_test(),
        *(f.one_inflation_test("oizt") for f in (full, conditional)),
    ]
    assert [test.statistic for test in tests] == approx(wanted, abs=0.02)
    assert model(case, ZTOI).fit().one_inflation_test().statistic == approx(tests[0].statistic)


@pytest.mark.parametrize(("by", "N"), [("age", 7539.00), ("gender", 7315.07)])
def test_the_bundled_table_gives_what_the_individual_rows_do(by, N):
    fit = pc.CountModel(f"captures ~ {by}", pc.load_netherlands(by), weights="freq").fit()
    assert approx(N, rel=1e-4) == fit.N


@pytest.mark.parametrize(("case", "more"), [(PRINIA, ZTOI), (QUADRATIC, {}), (DRUGS, OIZT)])
def test_the_pymc_route(model, case, more):
    direct, through = model(case, more).fit(), pc.fit_mle(model(case, more).to_pymc())
    assert approx((direct.N, *direct.interval()), rel=1e-6) == (through.N, *through.interval())
