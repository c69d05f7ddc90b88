import pytest
from scipy.stats import chi2

import pymc_capture as pc

MICE = pc.load_deer_mice().assign(captures=lambda table: table.iloc[:, :6].sum(axis=1))


def counts(formula, **options):
    return pc.CountModel(formula, pc.load_netherlands("age"), weights="freq", **options).fit()


def test_it_agrees_with_the_profile(mice):
    by_age = counts("captures ~ age")
    for reduced, full, name in (
        (mice("~ marked", MICE[::-1]).fit(), mice("~ marked + sex").fit(), "sex"),
        (counts("captures ~ 1"), by_age, by_age.params.index[1]),
    ):
        test = pc.ratio_test(reduced, full)
        assert test.statistic == pytest.approx(full.ratio_test(name).statistic, abs=1e-6)
        assert test.pvalue == pytest.approx(chi2.sf(test.statistic, 1))


def test_a_fixed_n_is_a_reduced_model(mice):
    model = mice("~ marked")
    test = pc.ratio_test(model.fit(N=model.fit().interval().upper), model.fit())
    assert test.pvalue == pytest.approx(0.05, abs=1e-4)


def test_fits_that_cannot_be_compared(mice):
    full, formula = mice("~ marked + sex + age").fit(), "~ marked + sex"
    for reduced, message in (
        (mice(formula), "Give fits"),
        (mice(formula).fit("conditional"), "same method"),
        (mice(formula).fit(penalized=True), "same method"),
        (mice(formula, MICE[1:]).fit(), "37 individuals"),
        (mice(formula, MICE.assign(y1=MICE["y2"], y2=MICE["y1"])).fit(), "same data"),
        (mice(formula, MICE.assign(sex=MICE["sex"].to_numpy()[::-1])).fit(), "same data"),
        (pc.CountModel("captures ~ 1", MICE).fit(), "different things"),
        (full, "more free parameters"),
    ):
        with pytest.raises(pc.DataError, match=message):
            pc.ratio_test(reduced, full)
    with pytest.raises(pc.DataError, match="higher likelihood"):
        pc.ratio_test(mice(formula).fit(), mice("~ marked + weight + I(weight ** 2)").fit())
    with pytest.raises(pc.DataError, match="not a special case"):
        pc.ratio_test(counts("captures ~ 1"), counts("captures ~ age", family="geometric"))


def test_where_chi_square_does_not_apply(mice):
    tied = mice("~ marked", covariate_formula="~ weight").fit()
    for reduced, full, message in (
        (mice("~ sex").fit(), mice("~ sex + latent", classes=2).fit(), "number of classes"),
        (counts("captures ~ 1"), counts("captures ~ 1", inflation="oizt"), "boundary"),
        (mice("~ marked + weight").fit(), mice("~ marked + sex + age").fit(), "not be nested"),
        (tied, mice("~ marked").fit(), "five individuals"),
    ):
        with pytest.warns(pc.CaptureWarning, match=message):
            assert "rough guide" in str(pc.ratio_test(reduced, full))
