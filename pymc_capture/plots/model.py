"""Plots of how a model fits, and of what it says about who gets caught."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pymc_capture.errors import DataError
from pymc_capture.models.intensity.fit import IntensityFit
from pymc_capture.models.latent.fit import LatentFit
from pymc_capture.models.totals.removal import RemovalSpecification
from pymc_capture.models.trapping.fit import TrappingFit
from pymc_capture.plots.style import BLUE, COLORS, GREY, MARKERS, ORANGE, axes, finish, literal
from pymc_capture.results.fit import Fit
from pymc_capture.results.rows import RowFit

_ROW_MODELS = "a count, intensity, history or list model"
_MOST_BARS = 40


def plot_rootogram(fit: RowFit, *, ax: Axes | None = None) -> Axes:
    """Observed frequencies, hanging from the fitted ones. A bar that ends at 0 fits exactly.

    Parameters
    ----------
    fit : Fit
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pymc_capture as pc
    >>> fit = pc.CountModel("captures ~ fat", pc.load_prinia()).fit()
    >>> pc.plot_rootogram(fit).get_xlabel()
    'Number of captures'
    """
    _require(fit, RowFit, "plot_rootogram", _ROW_MODELS)
    table, label = fit.fitted_frequencies(), "Number of captures"
    observed = table["observed"]
    if len(table) > _MOST_BARS and observed[:_MOST_BARS].sum() > 0.9 * observed.sum():
        table = table.groupby(np.minimum(table.index, _MOST_BARS)).sum()
        label += f" (the last bar is {_MOST_BARS} or more)"
    observed, expected = np.sqrt(table.to_numpy(float).T)
    ax = axes(ax)
    ax.use_sticky_edges = False  # Hanging bars have no common base to stop at.
    bottom = expected - observed
    ax.bar(table.index, observed, bottom=bottom, color=BLUE, alpha=0.5, label="observed")
    ax.plot(table.index, expected, "o-", color=ORANGE, markersize=4, label="fitted")
    ax.axhline(0, color=GREY, linewidth=1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return finish(ax, label, "Square root of the frequency")


def plot_residuals(fit: Fit, kind: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The Pearson residual of each cell. Of many patterns, only the 40 largest are shown.

    Parameters
    ----------
    fit : Fit
    kind : "captures" or "patterns", optional
        As in ``fit.residuals``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pymc_capture as pc
    >>> pc.plot_residuals(pc.TrappingModel(pc.load_rattus()).fit()).get_xlabel()
    'Period'
    """
    _require(fit, Fit, "plot_residuals", "a model")
    residuals, ax = fit.residuals(kind)["residual"], axes(ax)
    label, numbered = str(residuals.index.name).capitalize(), residuals.index.dtype.kind == "i"
    if not numbered and len(residuals) > _MOST_BARS:
        residuals = residuals[residuals.abs().rank(method="first", ascending=False) <= _MOST_BARS]
        label += f" (the {_MOST_BARS} largest residuals)"
    places = residuals.index if numbered else np.arange(len(residuals))
    colors = [ORANGE if abs(residual) > 2 else BLUE for residual in residuals]
    ax.axhspan(-2, 2, color=GREY, alpha=0.15, linewidth=0)
    ax.vlines(places, 0, residuals, colors=colors, linewidth=1)
    ax.scatter(places, residuals, c=colors, s=18, zorder=3)
    if numbered:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        ax.set_xticks(places, [literal(cell) for cell in residuals.index], rotation=90, fontsize=8)
    if residuals.abs().max() > 20:  # One impossible cell must not flatten all the others.
        ax.set_yscale("symlog", linthresh=2)
    return finish(ax, label, "Pearson residual")


def plot_detection(
    fit: RowFit, covariate: str, level: float = 0.95, *, ax: Axes | None = None
) -> Axes:
    """The chance of being seen at all, against one covariate. The others are at typical values.

    Parameters
    ----------
    fit : Fit
    covariate : str
        A column of the model's table.
    level : float
        The confidence level, such as 0.95.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pymc_capture as pc
    >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
    >>> pc.plot_detection(fit, "length").get_xlabel()
    'length'
    """
    column, smooth = _covariate(fit, covariate, "plot_detection")
    rows = fit.specification.rows
    values = np.linspace(column.min(), column.max(), 80) if smooth else _levels(column)
    grid = pd.DataFrame(
        {name: _typical(own, rows.weights) for name, own in rows.table.frame.items()},
        range(len(values)),
    )
    grid[column.name] = values
    chance, lower, upper = fit.detection_probability(grid, level).to_numpy().T
    ax, band = axes(ax), f"{level * 100:g}% interval"
    if smooth:
        ax.fill_between(values, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label=band)
        ax.plot(values, chance, color=BLUE)
        ax.plot(column.unique()[:2000], np.zeros(min(column.nunique(), 2000)), "|", color=GREY)
    else:
        ax.vlines(range(len(values)), lower, upper, color=BLUE, linewidth=2, label=band)
        ax.plot(chance, "o", color=BLUE)
        _level_ticks(ax, values)
    ax.set_ylim(-0.03, 1.03)
    return finish(ax, covariate, "Probability of being seen")


def plot_covariate(fit: RowFit, covariate: str, *, ax: Axes | None = None) -> Axes:
    """A covariate's distribution among those seen, and corrected to the whole population.

    Parameters
    ----------
    fit : Fit
    covariate : str
        A column of the model's table.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pymc_capture as pc
    >>> fit = pc.CountModel("captures ~ length", pc.load_prinia()).fit()
    >>> pc.plot_covariate(fit, "length").get_ylabel()
    'Density'
    """
    column, smooth = _covariate(fit, covariate, "plot_covariate")
    ax = axes(ax)
    if smooth:
        density = fit.covariate_density(covariate)
        ax.plot(density["seen"], "--", color=ORANGE, label="as seen")
        ax.plot(density["population"], color=BLUE, label="in the population")
        return finish(ax, covariate, "Density")
    levels = _levels(column)
    shares = fit.covariate_distribution().iloc[:, -2:].groupby(column.to_numpy()).sum().loc[levels]
    places = np.arange(len(levels))
    hatched: dict[str, Any] = {"color": "white", "edgecolor": ORANGE, "hatch": "//"}
    ax.bar(places - 0.2, shares["seen"], 0.38, label="as seen", **hatched)
    ax.bar(places + 0.2, shares["population"], 0.38, color=BLUE, label="in the population")
    _level_ticks(ax, levels)
    ax.margins(y=0.25)
    return finish(ax, covariate, "Share")


def plot_hazard(fit: IntensityFit, *, ax: Axes | None = None) -> Axes:
    """The cumulative baseline hazard. A parametric one that all share is set beside the data.

    Parameters
    ----------
    fit : Fit
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pandas as pd, pymc_capture as pc
    >>> events = pd.DataFrame({"id": [*range(30), *range(12)], "time": range(1, 43)})
    >>> pc.plot_hazard(pc.IntensityModel("~ 1", events, duration=42).fit()).get_xlabel()
    'Time since the start'
    """
    _require(fit, IntensityFit, "plot_hazard", "an IntensityModel")
    hazard, ax = fit.cumulative_hazard(), axes(ax)
    if fit.specification.free_baseline:
        ax.step(hazard.index, hazard, where="post", color=BLUE)
    elif not fit.specification.has_one_course(fit.estimate.theta):
        ax.plot(hazard, color=BLUE)  # Others have other courses, so the captures are no guide.
    else:
        steps = hazard.iloc[-1] * fit.specification.events.share_until(hazard.index.to_numpy())
        label = "all captures, rescaled"
        ax.step(hazard.index, steps, where="post", color=ORANGE, linewidth=1, label=label)
        ax.plot(hazard, "--", color=BLUE, linewidth=2, label="fitted baseline")
    return finish(ax, "Time since the start", "Cumulative baseline hazard")


def plot_classes(fit: LatentFit, *, ax: Axes | None = None) -> Axes:
    """Each class's probability of capture, by occasion or by list.

    Parameters
    ----------
    fit : Fit
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pymc_capture as pc
    >>> nights = [f"y{j}" for j in range(1, 7)]
    >>> fit = pc.HistoryModel("~ marked", pc.load_deer_mice(), histories=nights).fit()
    >>> pc.plot_classes(fit).get_xlabel()
    'Occasion'
    """
    _require(fit, LatentFit, "plot_classes", "a HistoryModel or a ListModel")
    probabilities, ax = fit.capture_probabilities(), axes(ax)
    by_occasion = "occasion" in probabilities.index.names
    shares = fit.class_sizes()["share"].items()
    for (number, share), color, marker in zip(shares, cycle(COLORS), cycle(MARKERS)):
        own, label = probabilities.loc[number], f"class {number} ({share:.0%} of N)"
        style: dict[str, Any] = {"color": color, "marker": marker}
        ax.plot(own["first"] if by_occasion else own.to_numpy(), label=label, **style)
        if by_occasion and not np.allclose(own["first"][1:], own["recapture"][1:], atol=0.005):
            ax.plot(own["recapture"], "--", markerfacecolor="white", label="once marked", **style)
    if by_occasion:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        _level_ticks(ax, probabilities.columns)
    ax.set_ylim(0, 1.03)
    finish(ax, "Occasion" if by_occasion else "List", "Probability of capture")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def plot_depletion(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """New animals caught per unit of effort, against the number caught before. It ends at N.

    In a trapping study, effort is traps times duration, and points fall below the dashed line
    where traps fill.

    Parameters
    ----------
    fit : Fit
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pymc_capture as pc
    >>> pc.plot_depletion(pc.TrappingModel(pc.load_rattus()).fit()).get_xlabel()
    'Animals caught in earlier periods'
    """
    if isinstance(model := getattr(fit, "specification", None), RemovalSpecification):
        return _plot_passes(fit, model, axes(ax))
    if not isinstance(fit, TrappingFit):
        raise DataError("plot_depletion needs the fit of a TrappingModel or a RemovalModel.")
    catches, ax = fit.specification.catches, axes(ax)
    before = catches.new.cumsum() - catches.new
    effort = catches.periods.traps * catches.periods.durations
    ax.plot(before, catches.new / effort, "o", color=BLUE, label="observed")
    if "alpha" in fit.params:
        line = [0, fit.N], [fit.params["alpha"] * fit.N, 0]
        ax.plot(*line, "--", color=GREY, label="if no trap filled")
        if not catches.released:
            expected = fit.fitted_frequencies()["expected"] / effort
            ax.plot(before, expected, color=ORANGE, label="fitted")
    ax.plot(fit.N, 0, "s", color=ORANGE, clip_on=False, zorder=3, label="estimate of N")
    ax.set_ylim(bottom=0)
    return finish(ax, "Animals caught in earlier periods", "New animals per trap and unit of time")


def _plot_passes(fit: Fit, model: RemovalSpecification, ax: Axes) -> Axes:
    totals, (caught, expected, _) = model.likelihood.totals, model.cells(fit.estimate)
    effort = np.ones(len(caught)) if totals.effort is None else totals.effort
    made = effort > 0
    before, effort = totals.before[made], effort[made]
    ax.plot([*before, fit.N], [*expected[made] / effort, 0], color=ORANGE, label="fitted")
    ax.plot(fit.N, 0, "s", color=ORANGE, clip_on=False, zorder=3, label="estimate of N")
    ax.plot(before, caught[made] / effort, "o", color=BLUE, clip_on=False, label="observed")
    ax.set_ylim(bottom=0)
    label = "Catch" if totals.effort is None else "Catch per unit of effort"
    return finish(ax, "Animals removed earlier", label)


def _require(fit: object, capability: type, plot: str, models: str) -> None:
    if not isinstance(fit, capability):
        raise DataError(f"{plot} needs the fit of {models}.")


def _covariate(fit: RowFit, name: str, plot: str) -> tuple[pd.Series, bool]:
    """The column, and whether it is continuous."""
    _require(fit, RowFit, plot, _ROW_MODELS)
    column = fit.specification.rows.table.complete(name)
    as_factor = name in fit.specification.rows.factors
    smooth = column.dtype.kind in "iuf" and column.nunique() > 4 and not as_factor
    if not smooth and column.nunique() > _MOST_BARS:
        raise DataError(f"{name!r} has {column.nunique():,} levels, too many to plot.")
    return column, smooth


def _levels(column: pd.Series) -> list[Any]:
    return column.drop_duplicates().sort_values().tolist()


def _level_ticks(ax: Axes, levels: Any) -> None:
    crowded = sum(len(str(level)) + 2 for level in levels) > 50
    tilt: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
    ax.set_xticks(range(len(levels)), [literal(level) for level in levels], **tilt)
    ax.set_xlim(-0.6, len(levels) - 0.4)


def _typical(column: pd.Series, weights: np.ndarray) -> Any:
    """The median of numbers, or else the most common value."""
    is_number = column.dtype.kind in "iuf"
    totals = pd.Series(weights).groupby(column.to_numpy(), sort=is_number).sum()
    if totals.empty:
        return None
    return (totals.cumsum() >= totals.sum() / 2 if is_number else totals).idxmax()
