"""Reading clean data gives no warning. One that users learn to ignore would be a fault too."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from screened import LISTS, OF_LOGS, capture_log, register, said

import pymc_capture as pc


def notes_of(model, *arguments, **options):
    built = []
    return said(lambda: built.append(model(*arguments, **options))) + " ".join(
        built[0].specification.notes
    )


def test_the_bundled_data():
    nights, lists = [f"y{j}" for j in range(1, 7)], ["ABA", "EXH", "HRW", "OSCE"]
    people = pc.load_netherlands("gender")
    for model in [
        lambda: pc.CountModel("captures ~ length + fat", pc.load_prinia()),
        lambda: pc.CountModel("captures ~ gender", people, weights="freq"),
        lambda: pc.HistoryModel("~ sex + age + weight", pc.load_deer_mice(), histories=nights),
        lambda: pc.ListModel(f"~ {'+'.join(lists)}", pc.load_kosovo(), lists=lists, weights="freq"),
        lambda: pc.TrappingModel(pc.load_rattus()),
        lambda: pc.RemovalModel(pc.load_rattus()),
    ]:
        assert notes_of(model) == ""


def test_the_studies_of_known_size(reference_file):
    index = pd.read_csv(reference_file("known/index.csv")).fillna({"covariates": ""})
    for study in index.itertuples():
        table = pc.read(reference_file(f"known/{study.name}.csv"))
        terms = " + ".join(study.covariates.split()) or "1"
        options = {"weights": "freq"} if "freq" in table else {}
        if study.kind == "counts":
            model = partial(pc.CountModel, f"captures ~ {terms}")
        else:
            model = partial(
                pc.HistoryModel, f"~ {terms}", histories=table.filter(regex=r"^y\d").columns
            )
        assert notes_of(model, table, **options) == "", study.name


def test_the_real_lists(reference_file):
    folder = reference_file("lists")
    paths = [path for path in folder.rglob("*.csv") if "freq" in pd.read_csv(path, nrows=0)]
    assert len(paths) > 10
    for path in paths:
        table = pc.read(path).drop(columns="freq")
        lists = [name for name in table if table[name].isin([0, 1]).all()]
        formula = "~ " + " + ".join(f"`{name}`" for name in lists)
        assert notes_of(pc.ListModel, formula, path, lists=lists, weights="freq") == "", path


def clean_log(rng):
    """A log of any size, with even or uneven dates, traps, stations, ages and harmless notes."""
    size, nights = rng.choice([15, 40, 150]), rng.integers(3, 15)
    days = [np.arange(nights), 7 * np.arange(nights), rng.geometric(0.2, nights).cumsum()]
    days.append(np.arange(nights) + 30 * (np.arange(nights) >= nights // 2))
    night, animal = np.nonzero(rng.random((nights, size)) < rng.uniform(0.15, 0.5))
    rows = len(night)
    dates = pd.Timestamp("2024-04-20") + pd.to_timedelta(days[rng.integers(4)][night], "D")
    return pd.DataFrame(
        {
            "date": dates.strftime("%Y-%m-%d"),
            "tag": pd.factorize(animal)[0] + 1,
            "station": rng.integers(rng.choice([2, 5, 40]), size=rows),
            "species": "bank vole",
            "age": rng.choice(["adult", "subadult", "juvenile"], size, p=[0.8, 0.15, 0.05])[animal],
            "mass": rng.normal(20, 3, size).round()[animal],
            "status": np.where(pd.Series(animal).duplicated(), "recapture", "new"),
            "notes": rng.choice([None, "tag lost", "tick removed"], rows, p=[0.9, 0.05, 0.05]),
        }
    )


@pytest.mark.exhaustive
def test_at_most_one_in_a_hundred_clean_logs_gets_a_warning():
    rng, warned = np.random.default_rng(0), []
    options = {"id": "tag", "occasion": "date", "covariates": ["age", "mass"]}
    for _ in range(1000):
        words = notes_of(
            lambda: pc.HistoryModel("~ mass", pc.to_histories(clean_log(rng), **options))
        )
        warned += [words] * bool(words)
    print(f"{len(warned)} of 1,000 clean logs got a warning.")
    assert len(warned) <= 10, warned


def test_clean_registers_get_no_warning():
    for seed in range(40):
        table = register(seed, 30 + 10 * seed)
        assert notes_of(pc.HistoryModel, "~ sex + age", table, histories=LISTS) == ""


@pytest.mark.parametrize("name", ["photos", "id", "notes", "site", "session", "species"])
@pytest.mark.parametrize("size", [20, 400])
def test_a_column_of_lists_is_passed_over(name, size):
    def nested(table):
        return table.assign(**{name: [None, *([k] for k in range(1, len(table)))]})

    people = nested(register(size=size).assign(n=2))
    for options in ({}, {"weights": "n"}):
        assert notes_of(pc.HistoryModel, "~ 1", people, histories=LISTS, **options) == ""
    assert said(lambda: OF_LOGS["histories"](nested(capture_log(size=size)))) == ""
