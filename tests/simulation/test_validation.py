"""A small seeded slice of the papers' tables, and the machinery that compares and prints them."""

import pytest
from montecarlo import ERRORS

import pymc_capture as pc
from validation import page
from validation.designs import latent_class, one_inflation
from validation.figures import Figure, Measure
from validation.optimizer import has_finite_maximum, improvements
from validation.tables import TABLES

SLICE = [
    "trapping-500-200-0.0015-6-0",
    "trapping-500-200-0.001-10-1",
    "times-cox-A-100",
    "missing-A-200-0.7-plain",
    "inflation-A-100-0.7-plain",
    "inflation-A-500-0.7-inflated",
]
REPLICATES = 500  # A printed coverage of 95% then passes from about 91% up.


@pytest.mark.parametrize("name", SLICE)
def test_a_slice_agrees_with_the_papers(name):
    # The validation page explains the figures that differ in the full run.
    figures = [
        figure
        for table, own in TABLES.items()
        for figure, gap in zip(own, page.stored(table)["gap"], strict=True)
        if figure.cell.name == name and figure.printed and abs(float(gap)) <= 3
    ]
    result = figures[0].cell.run(REPLICATES)
    assert all(message.startswith("Estimation") for _, message in result.failures().index)
    for row in (figure.compare(result) for figure in figures):
        assert abs(row["gap"]) < ERRORS, row


def test_the_gap_allows_for_rounding_and_for_both_simulations():
    cell = one_inflation.plain("A", 50, 1.0)
    result = cell.run(1)

    def gap(ours, printed):
        return Figure("", "", cell, Measure(lambda _: (ours, 0.1)), printed, 1).compare(result)[
            "gap"
        ]

    assert [gap(10.4, "10"), gap(14, "1e1")] == [0, 0]
    assert gap(10.4, "10.0") == pytest.approx(0.35 / 0.02**0.5, abs=0.01)


def test_the_wider_search_can_find_a_worse_fit():
    model = one_inflation.inflated("A", 100, 0.7).data(0).model
    fit = model.fit()
    assert improvements(fit) == []
    assert has_finite_maximum(model, "full")
    assert has_finite_maximum(model, "conditional")
    fit.loglik -= 0.1
    assert improvements(fit) == ["higher", "wider"]
    singles = pc.CountModel("y ~ 1", fit.simulate(1).assign(y=1))
    assert not has_finite_maximum(singles, "full")
    assert not has_finite_maximum(singles, "conditional")


@pytest.mark.parametrize("kind", latent_class.SIZES)
def test_the_ratio_at_the_truth_agrees_with_a_mixtures_interval(kind):
    coverage = latent_class.cell(kind, 1000).run(3).coverage().droplevel("quantity")
    assert coverage["failed"].sum() == 0
    assert coverage["two_sided"]["full", "profile"] == coverage["two_sided"]["interval", "given"]


def test_the_page_shows_every_stored_table():
    text = "".join(path.read_text("utf-8") for path in page.PAGES)
    assert text == "".join(map(page.written, page.PAGES))
    for name, figures in TABLES.items():
        assert f"<!-- table {name} -->" in text
        assert page.stored(name)["paper"].tolist() == [figure.printed for figure in figures]
