import pandas as pd
import pytest

import pymc_capture as pc


@pytest.fixture(scope="session")
def mice():
    """A HistoryModel of the deer mice, or of a changed copy of them."""

    def build(formula, data=None, **options):
        options.setdefault("histories", [f"y{j}" for j in range(1, 7)])
        return pc.HistoryModel(formula, pc.load_deer_mice() if data is None else data, **options)

    return build


@pytest.fixture(scope="session")
def five(reference_file):
    """A ListModel of the five simulated lists."""
    table = pd.read_csv(reference_file("five_lists.csv"))

    def build(formula, **options):
        return pc.ListModel(formula, table, lists=list("abcde"), weights="freq", **options)

    return build


@pytest.fixture(scope="session")
def overlaps():
    """A ListModel of the lists a, b, ..., from the frequency of each pattern."""

    def build(formula, counts, **options):
        table = pd.DataFrame([list(map(int, pattern)) for pattern in counts])
        table.columns = lists = list("abcdefgh")[: table.shape[1]]
        table["freq"] = list(counts.values())
        return pc.ListModel(formula, table, lists=lists, weights="freq", **options)

    return build
