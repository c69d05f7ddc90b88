"""Plots of a result of pc.estimate."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes

from pymc_capture.errors import DataError, positive
from pymc_capture.estimation.result import PopulationEstimate
from pymc_capture.report.style import (
    BLUE,
    GREY,
    ORANGE,
    axes,
    finish,
    literal,
    point_range,
    size_scale,
)


def plot_models(result: PopulationEstimate, most: int = 10, *, ax: Axes | None = None) -> Axes:
    """A forest plot of the leading models, with the overall estimate in the top row.

    Parameters
    ----------
    result : PopulationEstimate
    most : int
        How many models to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pymc_capture as pc
    >>> result = pc.estimate(pc.load_kosovo(), lists=["ABA", "EXH", "HRW", "OSCE"], weights="freq")
    >>> len(pc.plot_models(result, 3).get_yticklabels())
    4
    """
    _require_estimate(result)
    most = int(positive("most", most, whole=True))
    models = result.models[result.models["problem"] == ""].head(most)
    rows = np.vstack([(result.N, *result.interval()), models[["N", "lower", "upper"]]])
    edge = 1.1 * rows[np.isfinite(rows)].max()  # where an unbounded interval ends
    ax = axes(ax, 1.3 + 0.35 * len(rows))
    for place, row in enumerate(rows):
        color, marker = (ORANGE, "D") if place == 0 else (BLUE, "o")
        centre, lower, upper = row
        point_range(ax, place, (centre, lower, upper), edge, color, marker)
    ax.axvline(result.n, color=GREY, linestyle=":", linewidth=1)
    titles = result.answer.candidates.titles(len(models))
    names = [textwrap.fill(title, 46, max_lines=2, placeholder=" …") for title in titles]
    labels = [f"{name} ({w:.0%})" for name, w in zip(names, models["weight"], strict=True)]
    ax.set_yticks(range(len(rows)), ["The estimate", *map(literal, labels)], fontsize="small")
    ax.set_ylim(len(rows) - 0.5, -0.5)
    if not size_scale(ax, result.n, edge):
        ax.locator_params(axis="x", nbins=5)
        ax.xaxis.set_major_formatter("{x:,.0f}")
    return finish(ax, "N, 95% interval (dotted: seen)", "")


def plot_allowance(
    result: PopulationEstimate,
    level: float = 0.95,
    allowance: float | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The plausible range against the allowance. At an allowance of 0 it is the interval.

    Parameters
    ----------
    result : PopulationEstimate
    level : float
        The level of the interval that is widened.
    allowance : float, optional
        The allowance to mark. By default that of ``result.plausible_range()``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pymc_capture as pc
    >>> result = pc.estimate(pc.load_kosovo(), lists=["ABA", "EXH", "HRW", "OSCE"], weights="freq")
    >>> pc.plot_allowance(result).get_ylabel()
    'Population size N'
    """
    _require_estimate(result)
    allowance = result.default_allowance if allowance is None else allowance
    marked_range = result.plausible_range(level, allowance)
    allowances = np.linspace(0, min(max(1.25, 1.25 * allowance), 10), 26)  # 10 is the most allowed
    lower, upper = np.array([result.plausible_range(level, value) for value in allowances]).T
    top = upper.max() if math.isfinite(upper.max()) else 10 * result.N
    ax = axes(ax)
    label = "plausible range" + ("" if math.isfinite(upper.max()) else " (no upper limit)")
    ax.fill_between(
        allowances, lower, upper.clip(max=top), color=BLUE, alpha=0.2, lw=0, label=label
    )
    ax.axhline(result.N, color=BLUE, label="estimate")
    ax.axhline(result.n, color=GREY, linestyle=":", linewidth=1, label="seen")
    ends = np.minimum(marked_range, top)
    ax.plot([allowance] * 2, ends, color=ORANGE, linewidth=2, label=f"allowance of {allowance:g}")
    ax.set(xlim=(0, allowances[-1]), ylim=(0, 1.02 * top))
    ax.yaxis.set_major_formatter("{x:,.0f}")
    return finish(
        ax, "Allowance (standard deviation of the log of the unseen)", "Population size N"
    )


def plot_overlaps(result: PopulationEstimate, most: int = 20, *, ax: Axes | None = None) -> Axes:
    """An UpSet plot: how many were seen on each combination of lists or occasions, and no other.

    Parameters
    ----------
    result : PopulationEstimate
        An estimate from lists or histories.
    most : int
        How many of the commonest combinations to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    References
    ----------
    Lex, Gehlenborg, Strobelt, Vuillemot and Pfister (2014). IEEE Transactions on Visualization
        and Computer Graphics 20, 1983–1992.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> result = pc.estimate(pc.load_kosovo(), lists=["ABA", "EXH", "HRW", "OSCE"], weights="freq")
    >>> [int(bar.get_height()) for bar in pc.plot_overlaps(result, 3).patches]
    [1131, 936, 845]
    """
    _require_estimate(result)
    table = result.records
    most = int(positive("most", most, whole=True))
    if table.kind == "counts":
        raise DataError("Counts have no overlaps to plot. See pc.plot_rootogram(result.best).")
    patterns, row_pattern = np.unique(table.captures, axis=0, return_inverse=True)
    counts = np.bincount(row_pattern.ravel(), table.weights)
    shown = np.argsort(-counts, kind="stable")[:most]
    lists = len(table.labels)
    ax = axes(ax, 3 + 0.2 * lists)
    bars = ax.bar(range(len(shown)), counts[shown], color=BLUE)
    ax.bar_label(bars, fmt="{:,.0f}", fontsize="x-small")
    # The grid of dots hangs below the bars, in their units.
    dot_heights = -counts.max() * min(0.11, 1.5 / lists) * (0.8 + np.arange(lists))
    for place, pattern in enumerate(patterns[shown] == 1):
        ax.plot([place] * lists, dot_heights, "o", color="#DDDDDD", markersize=5)
        ax.plot([place] * pattern.sum(), dot_heights[pattern], "o-", color="black", markersize=5)
    totals = table.weights @ table.captures
    labels = [f"{literal(name)} ({n:,.0f})" for name, n in zip(table.labels, totals, strict=True)]
    ax.set_yticks(dot_heights, labels, fontsize="small")
    ax.set_xticks([])
    ax.tick_params(left=False)
    ax.spines[["left", "bottom"]].set_visible(False)
    not_shown = counts.sum() - counts[shown].sum()
    remark = f" ({not_shown:,.0f} more in rarer ones)" if not_shown else ""
    return finish(ax, f"Number seen in exactly each combination{remark}", "")


def _require_estimate(result: object) -> None:
    """Raise a DataError unless this is a result of ``pc.estimate``."""
    if not isinstance(result, PopulationEstimate):
        raise DataError(f"Give the result of pc.estimate, not a {type(result).__name__}.")
