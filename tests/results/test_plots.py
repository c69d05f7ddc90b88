import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from oracle import simulate_counts
from pytest import approx

import pymc_capture as pc

AWKWARD = r"$\nosuchcommand$ <b>"


@pytest.fixture(scope="module")
def fit():
    return pc.CountModel("y ~ x + group", simulate_counts(0).replace({"a": AWKWARD})).fit()


def drawn(plot, *arguments, **options):
    ax = Figure().subplots()
    assert plot(*arguments, ax=ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), dpi=30)  # This fails if a label is read as mathematics.
    return ax


@pytest.mark.parametrize("parameter", [None, "x"])
def test_the_profile_crosses_its_cutoff_at_the_limits(fit, parameter):
    curve, cutoff = drawn(pc.plot_profile, fit, 0.9, parameter=parameter).lines
    crossings = np.interp(fit.interval(0.9, parameter=parameter), *curve.get_data())
    assert crossings == approx(cutoff.get_ydata(), rel=0.01)


def test_the_rootogram_hangs_the_observed_from_the_fitted(fit):
    bars, table = drawn(pc.plot_rootogram, fit).patches, fit.fitted_frequencies()
    assert [bar.get_height() ** 2 for bar in bars] == approx(table["observed"].tolist())
    assert [(bar.get_y() + bar.get_height()) ** 2 for bar in bars] == approx(
        table["expected"].tolist()
    )


def test_detection_and_covariates(fit):
    x, chance = drawn(pc.plot_detection, fit, "x").lines[0].get_data()
    assert np.polyfit(x, np.log(-np.log1p(-chance)), 1)[0] == approx(fit.params["x"])
    assert drawn(pc.plot_detection, fit, "group").get_xticklabels()[0].get_text().startswith(r"\$")
    seen, population = (line.get_data() for line in drawn(pc.plot_covariate, fit, "x").lines)
    assert np.trapezoid(population[1], population[0]) == approx(1, abs=1e-3)
    assert np.average(population[0], weights=population[1]) < np.average(seen[0], weights=seen[1])
    heights = [bar.get_height() for bar in drawn(pc.plot_covariate, fit, "group").patches]
    assert heights[2:] == approx((fit.abundance("group")["N"] / fit.N).tolist())


@pytest.mark.parametrize(
    ("formula", "baseline", "lines"),
    [("~ z", "cox", 1), ("~ z + time", "parametric", 2), ("~ z * time", "parametric", 1)],
)
def test_hazard(reference_file, formula, baseline, lines):
    fit = pc.IntensityModel(
        formula, reference_file("capture_times.csv"), duration=30, baseline=baseline
    ).fit()
    ax = drawn(pc.plot_hazard, fit)
    assert len(ax.lines) == lines
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), fit.cumulative_hazard())


def test_classes(reference_file):
    nights = [f"y{j}" for j in range(1, 7)]
    mice = pc.HistoryModel("~ latent", pc.load_deer_mice(), histories=nights, classes=2).fit()
    assert [line.get_ydata()[0] for line in drawn(pc.plot_classes, mice).lines] == approx(
        [0.29, 0.77], abs=0.01
    )
    lists = pc.ListModel(
        "~ a + b + c + d + e", reference_file("five_lists.csv"), lists=list("abcde"), weights="freq"
    ).fit()
    assert [label.get_text() for label in drawn(pc.plot_classes, lists).get_xticklabels()] == list(
        "abcde"
    )


def test_depletion_ends_at_the_estimate():
    fit = pc.TrappingModel(pc.load_rattus()).fit()
    observed, line, *_ = drawn(pc.plot_depletion, fit).lines
    assert observed.get_xydata()[1].tolist() == approx([49, 32 / 210])
    assert line.get_xydata()[-1].tolist() == approx([fit.N, 0])


def test_a_forest_marks_an_unbounded_limit(fit):
    table = pd.DataFrame({"y": [1, 2, 3, 4, 6], "freq": [40, 12, 5, 3, 1]})
    open_ended = pc.CountModel("y ~ 1", table, weights="freq", family="negative_binomial").fit()
    with pytest.warns(pc.CaptureWarning, match="unbounded"):
        ax = drawn(pc.plot_forest, {AWKWARD: fit, "open": open_ended})
    assert ax.lines[0].get_xdata() == approx(fit.interval())
    assert [line.get_marker() for line in ax.lines].count(">") == 1


@pytest.mark.parametrize("plot", ["plot_hazard", "plot_classes", "plot_depletion"])
def test_a_plot_says_which_model_it_needs(fit, plot):
    with pytest.raises(pc.DataError, match="needs the fit of"):
        getattr(pc, plot)(fit)


def test_the_notebook_display_escapes_users_text():
    fit = pc.CountModel("y ~ group", simulate_counts(0).replace({"b": "z<b>"})).fit()
    assert "z&lt;b&gt;" in fit._repr_html_() and "z<b>" not in fit._repr_html_()
