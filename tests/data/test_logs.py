import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymc_capture.errors import CaptureWarning, DataError
from pymc_capture.tables.logs import to_counts, to_histories, to_lists


def log(ids, occasions, **covariates):
    return pd.DataFrame({"id": list(ids), "occasion": occasions, **covariates})


@given(st.lists(st.tuples(st.sampled_from("abcd"), st.integers(1, 4)), min_size=1, unique=True))
def test_the_three_layouts_agree_with_the_log(pairs):
    captures = log(*zip(*pairs, strict=True))
    truth = {tag: [int((tag, k) in pairs) for k in (1, 2, 3, 4)] for tag, _ in pairs}
    histories = to_histories(captures, occasions=4)
    assert {tag: list(map(int, ch)) for tag, ch in histories.to_numpy()} == truth
    lists = to_lists(captures, source="occasion", sources=["1", "2", "3", "4"])
    assert {tag: row for tag, *row in lists.to_numpy()} == truth
    assert dict(to_counts(captures).to_numpy()) == {tag: sum(row) for tag, row in truth.items()}


@pytest.mark.parametrize(
    ("labels", "occasions", "expected"),
    [
        (["S10", "S9"], None, ["01", "10"]),
        ([2020, 2019], None, ["01", "10"]),
        (["1/6/2015", "29/5/2015"], None, ["01", "10"]),
        (["1/6/2015", "29/5/2015"], ["2015-05-29", "2015-05-30", "2015-06-01"], ["001", "100"]),
        (["fall", "spring"], ["spring", "summer", "fall"], ["001", "100"]),
        (pd.Categorical(["a", "z"], ["z", "m", "a"], ordered=True), None, ["001", "100"]),
    ],
)
def test_order_of_occasions(labels, occasions, expected):
    assert to_histories(log("ab", labels), occasions=occasions)["ch"].tolist() == expected


def test_a_repeat_is_reported_and_counts_once():
    captures = log("aab", [1, 1, 2])
    with pytest.warns(CaptureWarning, match=r"'a' stands twice in occasion '1' \(rows 0, 1\)"):
        assert to_counts(captures, occasion="occasion")["captures"].tolist() == [1, 1]
    assert to_counts(captures)["captures"].tolist() == [2, 1]


@pytest.mark.parametrize(
    ("captures", "message"),
    [
        (log("ab", [1, 3]), "skips some numbers"),
        (log("ab", [2, 3]), "skips some numbers"),
        (log("ab", ["2015-05-29 10:00", "2015-05-29 11:00"]), "several times in one day"),
        (log("aA", [1, 2]), "differ only by case"),
        (log(["7", "007"], [1, 2]), "leading zeros"),
        (log("a?", [1, 2]), "no id"),
    ],
)
def test_doubts_are_reported(captures, message):
    with pytest.warns(CaptureWarning, match=message):
        assert to_histories(captures)["ch"].tolist() == ["10", "01"]


@pytest.mark.parametrize(
    ("captures", "options", "message"),
    [
        (log("ab", ["fall", "spring"]), {}, "order of the occasions"),
        (log("ab", ["1/2/2024", "2/1/2024"]), {}, "swapped"),
        (log("ab", ["May", "may"]), {}, "differ only by case"),
        (log("ab", [1, 5]), {"occasions": 4}, "not among the occasions"),
        (log("ab", [1, 2]), {"occasions": [1, 2, 2]}, "more than once"),
        (log("ab", [1, 2]), {"occasions": 10**9}, "limit"),
        (log(["a", None], [1, 2]), {}, "needs the id"),
        (log([9.85121e14, 9.85121e14], [1, 2]), {}, "rounded"),
        (log("ab", [1, 2], ch=[1, 2]), {"covariates": "ch"}, "two columns"),
        (log("aa", [1, 2], sex=["m", "f"]), {"covariates": "sex"}, "id 'a' has 'm', 'f'"),
        (log("aa", [1, 2], sex=["m", "f"]), {"covariates": "sex", "disagree": "mean"}, "Only num"),
    ],
)
def test_refusals_name_the_cause(captures, options, message):
    with pytest.raises(DataError, match=message):
        to_histories(captures, **options)


@pytest.mark.parametrize(("disagree", "mass"), [("first", 10), ("mean", 11)])
def test_covariates_that_disagree(disagree, mass):
    captures = log("aab", [2, 1, 1], mass=[12, 10, 7], sex=[None, "f", "m"])
    with pytest.warns(CaptureWarning, match=f"'mass' has more than one.*{disagree} value"):
        frame = to_histories(captures, covariates=["mass", "sex"], disagree=disagree)
    assert frame.to_numpy().tolist() == [["a", "11", mass, "f"], ["b", "10", 7, "m"]]


def test_boreal_toads(reference_file):
    path = reference_file("files/BorealToad_CaptureRecapture.csv")
    with pytest.warns(CaptureWarning, match="'120' stands twice in survey '4'"):
        toads = to_histories(path, id="tag", occasion="survey", covariates=["pond"])
    assert (len(toads), toads["ch"].str.count("1").sum()) == (137, 216)
