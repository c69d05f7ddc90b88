"""A column that changes the answer is named: deaths, species, sessions and the order of passes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from screened import FIELD, LISTS, OF_INDIVIDUALS, OF_LOGS, capture_log, fit_of_log, register, said

import pymc_capture as pc

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
CATCHES = [90, 60, 41, 25]


def with_deaths(column, dead, alive):
    log = capture_log()
    is_fatal = ~log["tag"].duplicated(keep="last") & (log.index % 4 == 0)
    return log.assign(**{column: pd.Series(dead, log.index).where(is_fatal, alive)}), is_fatal


@pytest.mark.parametrize("read", OF_LOGS)
@pytest.mark.parametrize(
    ("column", "dead", "alive"),
    [
        ("fate", "dead", "released"),
        ("Status", "Died in trap", "OK"),
        ("Fate", "D", "R"),
        ("notes", "found dead, wet", None),
        ("died", "yes", "no"),
        ("alive", False, True),
        ("what", "euthanised", "tagged"),
    ],
)
def test_deaths_are_named_however_they_are_written(read, column, dead, alive):
    log, _ = with_deaths(column, dead, alive)
    assert f"'{column}' is '{dead}'" in said(lambda: OF_LOGS[read](log))


@pytest.mark.parametrize(
    ("dead", "alive"), [("dead", "released"), ("Trap death", None), ("died", "alive")]
)
def test_deaths_in_words_equal_ones_and_zeros(dead, alive):
    log, is_fatal = with_deaths("fate", dead, alive)
    assert 'give losses="fate"' in said(lambda: fit_of_log(log))
    ones = fit_of_log(log.assign(fate=is_fatal * 1), losses="fate")
    assert fit_of_log(log, losses="fate").N == ones.N < fit_of_log(log).N


def test_a_column_that_would_be_misread_as_losses_is_advised_with_its_values():
    log, _ = with_deaths("alive", 0, 1)
    assert 'losses="alive", and name the values that mean a loss' in said(lambda: fit_of_log(log))
    with pytest.raises(pc.DataError, match="'escaped'"):
        fit_of_log(with_deaths("fate", "dead", "escaped")[0], losses="fate")


@pytest.mark.parametrize("layout", [{"histories": LISTS}, {"counts": "y"}])
def test_estimate_names_deaths_in_words(layout):
    table = register().assign(y=lambda t: t[LISTS].sum(axis=1))
    table["fate"] = np.where(table.index % 9, "alive", "dead")
    assert "'fate' is 'dead'" in said(lambda: pc.estimate(table, **layout))


@pytest.mark.parametrize("name", ["species", "Sp.", "taxonID", "Common name"])
def test_several_species_are_named(name):
    log, table = capture_log(), register()
    log[name] = np.where(log["sex"] == "Male", "vole", "mouse")
    table[name] = np.where(table["age"] > 50, "vole", "mouse")
    for read in OF_LOGS.values():
        assert f"'{name}' has the values" in said(lambda read=read: read(log))
    for fit in OF_INDIVIDUALS.values():
        assert f"'{name}' has the values" in said(lambda fit=fit: fit(table))


def test_species_in_the_formula_or_fitted_apart_need_no_warning():
    log = pc.read(FIELD / "species_pooled.csv")
    assert said(lambda: fit_of_log(log, "~ species", covariates=["species"])) == ""
    assert said(lambda: pc.fit_each(log, "species", fit_of_log)) == ""
    assert pc.fit_each(log, "species", fit_of_log)["N"][:2].tolist() == approx(
        [57.5, 53.6], abs=0.05
    )


def test_the_reference_deaths():
    fit = fit_of_log(FIELD / "fate_words.csv", losses="fate")
    assert (fit.N, *fit.interval()) == approx((109.3, 100.8, 122.5), abs=0.05)


@pytest.mark.parametrize("name", ["Session", "year", "bout"])
@pytest.mark.parametrize("read", ["histories", "counts"])
def test_sessions_whose_occasions_start_again_are_named(name, read):
    log = pd.concat([capture_log(k).assign(**{name: k}) for k in (1, 2)], ignore_index=True)
    assert f"'{name}' has the values '1', '2'" in said(lambda: OF_LOGS[read](log))
    assert name not in said(lambda: pc.to_histories(log, id=[name, "tag"], occasion="night"))


@pytest.mark.parametrize("read", OF_LOGS)
def test_a_session_is_a_study_only_if_it_holds_several_occasions(read):
    log = capture_log()
    assert "'session'" in said(lambda: OF_LOGS[read](log.assign(session=log["night"] > 2)))
    assert "'session'" not in said(lambda: OF_LOGS[read](log.assign(session=log["night"] + 7)))


def test_the_place_joins_the_id_only_where_tags_start_again():
    cameras = said(lambda: fit_of_log(FIELD / "split_id_advice.csv", id="animal", occasion="week"))
    assert "counted once" in cameras and "Station" not in cameras
    assert "id=['site', 'id']" in said(lambda: pc.to_counts(FIELD / "ids_by_site.csv"))


DAYS = pd.date_range("2020-01-29", periods=4)
ORDERS = {
    "date": DAYS,
    "when": DAYS.date,
    "Survey date": DAYS.strftime("%d/%m/%Y"),
    "sampleDate": DAYS.strftime("%Y%m%d").astype(int),
    "Method": ["Pass 1", "Pass 2", "Pass 3", "Pass 4"],
    "gear": ["1st run", "2nd run", "3rd run", "4th run"],
    "EFpass": [1, 2, 3, 4],
    "Pass #": ["first", "second", "third", "fourth"],
    "sweep": ["I", "II", "III", "IV"],
}


@given(st.permutations(range(4)), st.sampled_from(list(ORDERS)), st.booleans())
def test_passes_in_any_order_give_one_answer(order, name, as_index):
    table = pd.DataFrame({name: ORDERS[name], "caught": CATCHES}).iloc[order]
    passes = table.set_index(name)["caught"] if as_index else table
    assert pc.RemovalModel(passes).fit().N == pc.RemovalModel(CATCHES).fit().N


@pytest.mark.parametrize(
    "fit",
    [
        lambda t: pc.RecaptureModel(t).fit(),
        lambda t: pc.TrappingModel(t.assign(traps=200)).fit(),
        lambda t: pc.moran(t),
    ],
)
def test_dates_order_every_table_of_periods(fit):
    table = pd.DataFrame({"date": DAYS, "caught": CATCHES, "recaptured": [0, 9, 12, 10]})
    assert fit(table.iloc[[2, 0, 3, 1]].set_index("date")).N == fit(table).N
    assert "'date'" in said(lambda: fit(table.iloc[[2, 0, 3, 1]]))


def test_unclear_dates_out_of_order_are_named():
    table = pd.DataFrame(
        {"date": ["03/01/2020", "01/01/2020", "02/01/2020"], "caught": [9, 50, 22]}
    )
    assert "not in the order of 'date'" in said(lambda: pc.RemovalModel(table))


@pytest.mark.parametrize("name", ["Method", "EFpass", "Pass #"])
def test_an_empty_pass_that_is_left_out(name):
    table = pd.DataFrame({name: ORDERS[name], "caught": CATCHES}).iloc[[0, 2]]
    with pytest.raises(pc.DataError, match=f"'{name}'.*one before it is missing"):
        pc.RemovalModel(table)
    assert pc.RemovalModel(table, occasions=4).fit().N == pc.RemovalModel([90, 0, 41, 0]).fit().N
    with pytest.raises(pc.DataError, match="beyond occasions=2"):
        pc.RemovalModel(table, occasions=2)
    with pytest.raises(pc.DataError, match="Pass 2 has no row"):
        pc.RemovalModel(table.assign(e=[1, 2]), occasions=3, effort="e")


def test_a_trapping_period_that_is_left_out():
    periods = pd.DataFrame({"period": [1, 2, 4], "traps": 99, "caught": [50, 30, 9]})
    assert "'period' skips '3'" in said(lambda: pc.TrappingModel(periods).fit())


def test_a_species_with_no_row_for_the_last_occasion():
    def each(**options):
        by = ["Site", "Species"]
        return pc.fit_each(
            FIELD / "pass_gap.csv", by, lambda t: pc.RemovalModel(t, caught="Catch", **options)
        )

    assert "In 'Lower char', the rows show fewer occasions" in said(each)
    assert "fewer occasions" not in said(lambda: each(occasions=3))
    char = each(occasions=3).xs("char", level=1)[["N", "lower", "upper"]]
    assert char.to_numpy().ravel() == approx([21.5, 20, 44.8, 21, 21, 26.8], abs=0.05)
    log = capture_log().query("sex == 'Male' or night < 5")
    assert "In 'Female', the rows show fewer" in said(lambda: pc.fit_each(log, "sex", fit_of_log))
