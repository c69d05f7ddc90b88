"""Plots of how a model fits, and of what it says about who gets caught."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pymc_capture.contract import Spatial
from pymc_capture.errors import DataError
from pymc_capture.report.style import (
    BLUE,
    COLORS,
    GREY,
    ORANGE,
    axes,
    finish,
    level_ticks,
    literal,
    require_fit,
)
from pymc_capture.results.fit import Fit
from pymc_capture.results.rows import RowFit

_ROW_MODELS = "a count, intensity, history or list model"
_MOST_BARS = 40
_DASHES = ("-", "--", ":", "-.", "-", "--")


def plot_rootogram(fit: RowFit, *, ax: Axes | None = None) -> Axes:
    """Plot observed frequencies as bars that hang from the fitted ones, on a square-root scale.

    A bar that ends at 0 fits exactly.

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
    require_fit(fit, RowFit, "plot_rootogram", _ROW_MODELS)
    table = fit.fitted_frequencies()
    label = "Number of captures"
    frequencies = table["observed"]
    # Pool a long tail into one bar, if it has less than a tenth of the individuals.
    if len(table) > _MOST_BARS and frequencies[:_MOST_BARS].sum() > 0.9 * frequencies.sum():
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
    """Plot each cell's Pearson residual. With many patterns, only the 40 largest are shown.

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
    require_fit(fit, Fit, "plot_residuals", "a model")
    residuals = fit.residuals(kind)["residual"]
    ax = axes(ax)
    label = str(residuals.index.name).capitalize()
    numbered = residuals.index.dtype.kind == "i"  # Counts and periods are, but patterns are not.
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
    fit: RowFit, covariate: str | None = None, level: float = 0.95, *, ax: Axes | None = None
) -> Axes:
    """Plot the chance of being seen at all against one covariate, with others at typical values.

    For a spatial fit and no covariate, plot the chance of capture at one detector by its distance.

    Parameters
    ----------
    fit : Fit
    covariate : str, optional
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
    if covariate is None:
        return _plot_by_distance(fit, level, ax)
    column, is_continuous = _covariate_column(fit, covariate, "plot_detection")
    rows = fit.specification.rows
    values = np.linspace(column.min(), column.max(), 80) if is_continuous else _levels(column)
    grid = pd.DataFrame(
        {
            name: _typical_value(table_column, rows.weights)
            for name, table_column in rows.table.frame.items()
        },
        range(len(values)),
    )
    grid[column.name] = values
    chance, lower, upper = fit.detection_probability(grid, level).to_numpy().T
    ax = axes(ax)
    interval_label = f"{level * 100:g}% interval"
    if is_continuous:
        ax.fill_between(
            values, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label=interval_label
        )
        ax.plot(values, chance, color=BLUE)
        # A rug shows where the data lie.
        ax.plot(column.unique()[:2000], np.zeros(min(column.nunique(), 2000)), "|", color=GREY)
    else:
        ax.vlines(range(len(values)), lower, upper, color=BLUE, linewidth=2, label=interval_label)
        ax.plot(chance, "o", color=BLUE)
        level_ticks(ax, values)
    ax.set_ylim(-0.03, 1.03)
    return finish(ax, covariate, "Probability of being seen")


def _plot_by_distance(fit: RowFit, level: float, ax: Axes | None) -> Axes:
    require_fit(fit, RowFit, "plot_detection", _ROW_MODELS)
    if not isinstance(fit.specification, Spatial):
        raise DataError("plot_detection needs the name of a covariate.")
    curves = fit.specification.detection_curves(fit.estimate, level)
    ax = axes(ax)
    for (name, curve), color, dashes in zip(curves.items(), COLORS, _DASHES, strict=False):
        band = f"{level * 100:g}% interval" if len(curves) == 1 else None
        ax.fill_between(
            curve.index,
            curve["lower"],
            curve["upper"],
            color=color,
            alpha=0.15,
            linewidth=0,
            label=band,
        )
        ax.plot(
            curve["probability"],
            color=color,
            linestyle=dashes,
            label=None if band else literal(name),
        )
    ax.set_ylim(bottom=0)
    return finish(ax, "Distance from the activity centre (m)", "Chance of capture")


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
    column, is_continuous = _covariate_column(fit, covariate, "plot_covariate")
    ax = axes(ax)
    if is_continuous:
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
    level_ticks(ax, levels)
    ax.margins(y=0.25)
    return finish(ax, covariate, "Share")


def _covariate_column(fit: RowFit, name: str, plot: str) -> tuple[pd.Series, bool]:
    """Check that a covariate can be plotted. Return its column, and whether it is continuous."""
    require_fit(fit, RowFit, plot, _ROW_MODELS)
    column = fit.specification.rows.table.complete(name)
    as_factor = name in fit.specification.rows.factors
    is_continuous = column.dtype.kind in "iuf" and column.nunique() > 4 and not as_factor
    if not is_continuous and column.nunique() > _MOST_BARS:
        raise DataError(f"{name!r} has {column.nunique():,} levels, too many to plot.")
    return column, is_continuous


def _levels(column: pd.Series) -> list[Any]:
    """The column's distinct values, sorted."""
    return column.drop_duplicates().sort_values().tolist()


def _typical_value(column: pd.Series, weights: np.ndarray) -> Any:
    """A column's typical value: the weighted median of numbers, or else the commonest value."""
    is_number = column.dtype.kind in "iuf"
    totals = pd.Series(weights).groupby(column.to_numpy(), sort=is_number).sum()
    if totals.empty:
        return None
    if is_number:
        return (totals.cumsum() >= totals.sum() / 2).idxmax()  # the first value to reach half
    return totals.idxmax()
