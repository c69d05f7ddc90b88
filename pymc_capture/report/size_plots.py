"""Plots of what is known about N."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymc_capture.errors import DataError
from pymc_capture.report.style import (
    BLUE,
    GREY,
    axes,
    finish,
    literal,
    point_range,
    size_scale,
)
from pymc_capture.results.fit import Fit
from pymc_capture.results.intervals import two_sided_quantile
from pymc_capture.results.result import Result, named

_MOST_GROUPS = 100


def plot_profile(
    fit: Result, level: float = 0.95, *, parameter: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the profile likelihood-ratio statistic of N or of a parameter, and its interval.

    Parameters
    ----------
    fit : Fit or PopulationEstimate
    level : float
        The confidence level, such as 0.95.
    parameter : str, optional
        A name in ``fit.params``. By default N.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pymc_capture as pc
    >>> pc.plot_profile(pc.TrappingModel(pc.load_rattus()).fit()).get_xlabel()
    'Population size N'
    """
    cutoff = two_sided_quantile(level) ** 2  # the quantile of χ² with one degree of freedom
    if isinstance(fit, Fit):
        curve = fit.profile(parameter=parameter)
        statistic = "Likelihood ratio statistic"
        limits = fit.interval(level, "profile", parameter=parameter)
    elif parameter in (None, "N"):
        curve = fit.profile()
        statistic = "Squared normal score"
        limits = fit.interval(level)
    else:
        raise DataError(
            "An estimate from many models has N alone. Plot a parameter of result.best."
        )
    name = curve.columns[0]
    values, ratios = curve.to_numpy().T
    ax = axes(ax)
    ax.plot(values, ratios, color=BLUE)
    ax.axhline(cutoff, color=GREY, linestyle="--", linewidth=1)
    shown = np.clip(limits, values[0], values[-1])  # An unbounded limit stops at the curve's end.
    ax.axvspan(*shown, color=BLUE, alpha=0.1, linewidth=0, label=f"{level * 100:g}% interval")
    ax.set_ylim(0, 1.25 * max(ratios.max(), cutoff))
    if parameter is None:
        size_scale(ax, values[0], values[-1])
    return finish(ax, parameter or f"Population size {name}", statistic)


def plot_forest(
    fits: Result | Mapping[str, Result] | Sequence[Result] | pd.DataFrame,
    level: float = 0.95,
    *,
    ax: Axes | None = None,
) -> Axes:
    """A forest plot of each fit's N and interval. The fits need not be comparable by AIC.

    Parameters
    ----------
    fits : list of results, dict from names to results, or the table of ``fit_each``
        A result is a Fit or a PopulationEstimate, and one alone needs no list.
        For a table, the groups that have an estimate are shown, with the table's intervals.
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
    >>> rats = pc.load_rattus()
    >>> fits = {"traps": pc.TrappingModel(rats).fit(), "Moran": pc.moran(rats["caught"])}
    >>> [label.get_text() for label in pc.plot_forest(fits).get_yticklabels()]
    ['traps', 'Moran']
    """
    if isinstance(fits, pd.DataFrame):
        table = _groups_to_plot(fits)
        interval_label = "interval"
    else:
        results = named([fits] if isinstance(fits, Result) else fits, Result)  # type: ignore[type-abstract]
        figures = {name: (r.n, r.N, *r.interval(level)) for name, r in results.items()}
        table = pd.DataFrame(figures).T
        interval_label = f"{level * 100:g}% interval"
    seen = table.to_numpy(float)[:, 0]
    rows = table.to_numpy(float)[:, 1:]  # N and its two limits
    edge = 1.1 * rows[np.isfinite(rows)].max()  # where an unbounded interval ends
    ax = axes(ax, 1.3 + 0.4 * len(rows))
    for place, row in enumerate(rows):
        point_range(ax, place, row, edge, BLUE, "o")
    places = np.arange(len(rows))
    ax.vlines(seen, places - 0.5, places + 0.5, color=GREY, linestyle=":", linewidth=1)
    # A model's title can be a long formula, which would leave no room for the plot.
    labels = [textwrap.fill(name, 46, max_lines=3, placeholder=" …") for name in table.index]
    ax.set_yticks(places, [literal(label) for label in labels])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    size_scale(ax, seen.min(), edge)
    return finish(ax, f"N with its {interval_label} (dotted: the number seen)", "")


def _groups_to_plot(table: pd.DataFrame) -> pd.DataFrame:
    """From a table of ``fit_each``, the groups that have an estimate, without their total."""
    columns = ["n", "N", "lower", "upper"]
    if not set(columns) <= set(table) or table["N"].isna().all():
        raise DataError("Give fits, or a table from fit_each in which a group has an estimate.")
    names = [" ".join(map(str, np.atleast_1d(key))).strip() for key in table.index]
    table = table[columns].set_axis(names).dropna(subset="N").drop("total", errors="ignore")
    if len(table) > _MOST_GROUPS:
        raise DataError(f"There are {len(table):,} groups. Plot up to {_MOST_GROUPS} at a time.")
    return table
