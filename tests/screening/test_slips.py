"""A slip makes no new level or occasion in silence, and the outcome is no covariate or group."""

import datetime

import numpy as np
import pytest
from pytest import approx
from screened import FIELD, LISTS, OF_INDIVIDUALS, capture_log, fit_of_log, register, said

import pymc_capture as pc

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")


@pytest.mark.parametrize("typo", ["2042-05-07", "2023-05-07", "2024-06-07", "2024-07-05"])
@pytest.mark.parametrize(
    "read",
    [
        lambda log: pc.to_histories(log, id="tag", occasion="date"),
        lambda log: pc.to_histories(log, id="tag", occasion="date", pool="week"),
        lambda log: pc.IntensityModel("~ 1", log, id="tag", time="date", duration=9000),
    ],
)
def test_a_stray_date_is_named(read, typo):
    log = capture_log()
    log.loc[40, "date"] = typo
    assert f"'date' is '{typo}' in row 40" in said(lambda: read(log))


def test_a_stray_number_or_two_stray_dates_are_named():
    log = capture_log()
    log.loc[7, "night"], log.loc[[3, 90], "date"] = 44, ["2014-05-06", "2025-05-09"]
    assert "'night' is '44' in row 7" in said(lambda: fit_of_log(log))
    assert "in rows 3, 90" in said(lambda: fit_of_log(log, occasion="date"))
    assert "'2024-09-09' in row 42" in said(
        lambda: fit_of_log(FIELD / "year_typo.csv", occasion="date")
    )


@pytest.mark.parametrize("slip", ["Female.", "Femael", "Femal", "Fémale", "Female?", "F"])
def test_a_level_that_is_nearly_another_is_named(slip):
    table = register()
    table.loc[[3, 4, 5], "sex"] = slip
    words = f"'sex' is '{slip}' in rows 3, 4, 5, which is nearly 'Female'"
    assert words in said(lambda: pc.HistoryModel("~ sex", table, histories=LISTS))
    assert words in said(lambda: pc.estimate(table, lists=LISTS, covariates="sex"))
    assert words in said(lambda: pc.fit_each(table, "sex", OF_INDIVIDUALS["histories"]))
    assert words in said(lambda: OF_INDIVIDUALS["histories"](table).abundance("sex"))
    assert words in said(lambda: pc.to_lists(table, source="sex"))


@pytest.mark.parametrize(
    "levels",
    [("A+", "A-"), ("<5", ">5"), ("1.5 m", "15 m"), ("plotA", "plotB"), ("Grade I", "Grade II")],
)
def test_levels_may_differ_by_one_sign_on_purpose(levels):
    table = register()
    table["g"] = np.where(table.index < 9, *levels)
    assert said(lambda: pc.HistoryModel("~ C(g)", table, histories=LISTS)) == ""


def test_dates_are_a_factor_only_if_declared():
    table = register()
    table["day"] = [datetime.date(2020, 1, 1 + k % 3) for k in range(len(table))]
    with pytest.raises(pc.DataError, match=r"'day' holds dates.*C\(day\)"):
        OF_INDIVIDUALS["counts"](table, "day")
    as_text = table.astype({"day": str})
    assert "'day' holds dates" in said(lambda: OF_INDIVIDUALS["counts"](as_text, "day"))
    fits = [OF_INDIVIDUALS["counts"](t, "C(day)") for t in (table, as_text)]
    assert fits[0].params.to_dict() == approx(fits[1].params.to_dict())


@pytest.mark.parametrize("fit", OF_INDIVIDUALS)
def test_an_outcome_is_refused_as_a_covariate(fit):
    table = register().assign(total=lambda t: t[LISTS].sum(axis=1))
    table["again"] = table["total"] - 1
    for name in ("total", "again"):
        with pytest.raises(pc.DataError, match=f"'{name}' equals the number of"):
            OF_INDIVIDUALS[fit](table, name)
    tally = table.value_counts(["sex", *LISTS]).rename("n").reset_index()
    with pytest.raises(pc.DataError, match="'n' holds captures, frequencies"):
        OF_INDIVIDUALS[fit](tally, "n", weights="n")
    with pytest.raises(pc.DataError, match="'size' equals the weights"):
        OF_INDIVIDUALS[fit](tally.assign(size=tally["n"]), "size", weights="n")


def test_an_outcome_is_refused_in_every_formula():
    table = register().assign(y=lambda t: t[LISTS].sum(axis=1), died=lambda t: t.index % 2)
    log = capture_log().assign(n=lambda t: t.groupby("tag")["tag"].transform("size"))
    for call in [
        lambda: pc.CountModel("y ~ 1", table, offset="log(y)"),
        lambda: pc.CountModel("y ~ 1", table, inflation="oizt", inflation_formula="~ Y"),
        lambda: pc.HistoryModel("~ died", table, histories=LISTS, losses="died"),
        lambda: pc.HistoryModel("~ 1", table, histories=LISTS, covariate_formula="~ y"),
        lambda: pc.IntensityModel("~ n", log, id="tag", time="night", duration=5),
    ]:
        with pytest.raises(pc.DataError, match="cannot also be a covariate"):
            call()


def test_a_covariate_that_follows_from_the_captures_is_named():
    table = register().assign(first=lambda t: t[LISTS].to_numpy().argmax(axis=1) / 2)
    assert "'first' never differs" in said(
        lambda: pc.HistoryModel("~ first", table, histories=LISTS)
    )


@pytest.mark.parametrize("fit", ["counts", "histories", "lists"])
@pytest.mark.parametrize("by", ["total", "once", ["sex", "once"]])
def test_an_outcome_is_refused_as_a_group(fit, by):
    table = register().assign(total=lambda t: t[LISTS].sum(axis=1))
    table["once"] = np.where(table["total"] == 1, "once", "again")
    with pytest.raises(pc.DataError, match="hold only those who were seen"):
        OF_INDIVIDUALS[fit](table).abundance(by)


def test_a_list_or_the_losses_are_refused_as_a_group():
    table = register().assign(died=lambda t: t.index % 5 == 0)
    fit = OF_INDIVIDUALS["histories"](table, losses="died")
    for by in ("lab", "DIED"):
        with pytest.raises(pc.DataError, match=f"'{by}' holds captures"):
            fit.abundance(by)
    for by in ("lab", "died"):
        with pytest.raises(pc.DataError, match=f"'{by}' holds captures"):
            pc.fit_each(table, by, lambda rows: OF_INDIVIDUALS["histories"](rows, losses="died"))
