"""Plots of what is known about N."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from pymc_capture.errors import DataError
from pymc_capture.plots.style import BLUE, GREY, ORANGE, axes, finish, literal
from pymc_capture.results.compare import named
from pymc_capture.results.fit import Fit
from pymc_capture.results.intervals import two_sided_quantile

_MOST_GROUPS = 100


def plot_profile(
    fit: Fit, level: float = 0.95, *, parameter: str | None = None, ax: Axes | None = None
) -> Axes:
    """The ratio statistic of N, or of a parameter, with its cut-off and its interval.

    Parameters
    ----------
    fit : Fit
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
    curve, cutoff = fit.profile(parameter=parameter), two_sided_quantile(level) ** 2
    name, (values, ratios) = curve.columns[0], curve.to_numpy().T
    limits = fit.interval(level, "profile", parameter=parameter)
    ax = axes(ax)
    ax.plot(values, ratios, color=BLUE)
    ax.axhline(cutoff, color=GREY, linestyle="--", linewidth=1)
    shown = np.clip(limits, values[0], values[-1])
    ax.axvspan(*shown, color=BLUE, alpha=0.1, linewidth=0, label=f"{level * 100:g}% interval")
    ax.set_ylim(0, 1.25 * max(ratios.max(), cutoff))
    if parameter is None:
        _size_scale(ax, values[0], values[-1])
    return finish(ax, parameter or f"Population size {name}", "Likelihood ratio statistic")


def plot_cross_check(fit: Fit, idata: Any, level: float = 0.95, *, ax: Axes | None = None) -> Axes:
    """The profile likelihood of N over its posterior, each scaled to a peak of 1, with intervals.

    Parameters
    ----------
    fit : Fit
    idata : InferenceData or DataTree
        The result of sampling the same model.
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
    >>> model = pc.CountModel("captures ~ gender", pc.load_netherlands("gender"), weights="freq")
    >>> idata = model.sample(random_seed=1, progressbar=False, pointwise=False)
    >>> len(pc.plot_cross_check(model.fit(), idata).get_legend().get_texts())
    2
    """
    from pymc_capture.bayes.cross_check import posterior_draws

    curve = fit.profile()
    name, (sizes, ratios) = curve.columns[0], curve.to_numpy().T
    draws = posterior_draws(fit, idata)[name].ravel()
    low, high = min(np.quantile(draws, 0.001), sizes[0]), max(np.quantile(draws, 0.995), sizes[-1])
    ax = axes(ax)
    edges = (np.geomspace if _size_scale(ax, low, high) else np.linspace)(low, high, 50)
    density = np.histogram(draws, edges, density=True)[0]
    ax.stairs(density / density.max(), edges, fill=True, color=BLUE, alpha=0.4, label="posterior")
    ax.plot(sizes, np.exp(-ratios / 2), color=ORANGE, linewidth=2, label="profile likelihood")
    posterior = np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2])
    _point_range(ax, -0.06, fit.N, *fit.interval(level), high, ORANGE, "s")
    _point_range(ax, -0.13, *posterior, high, BLUE, "o")
    ax.set_yticks([0, 0.5, 1])
    title = f"Population size {name}, with estimates and {level * 100:g}% intervals"
    return finish(ax, title, "Relative to the peak")


def plot_forest(
    fits: Mapping[str, Fit] | Sequence[Fit] | pd.DataFrame,
    level: float = 0.95,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Each fit's N and interval. The fits need not be comparable by AIC.

    Parameters
    ----------
    fits : list of Fit, dict from names to Fit, or the table of ``fit_each``
        Of a table, the groups that have an estimate are shown, with the intervals that it holds.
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
        table, interval = _groups(fits), "interval"
    else:
        figures = {name: (f.n, f.N, *f.interval(level)) for name, f in named(fits).items()}
        table, interval = pd.DataFrame(figures).T, f"{level * 100:g}% interval"
    seen, rows = table.to_numpy(float)[:, 0], table.to_numpy(float)[:, 1:]
    edge, ax = 1.1 * rows[np.isfinite(rows)].max(), axes(ax, 1.3 + 0.4 * len(rows))
    for place, row in enumerate(rows):
        _point_range(ax, place, *row, edge, BLUE, "o")
    places = np.arange(len(rows))
    ax.vlines(seen, places - 0.5, places + 0.5, color=GREY, linestyle=":", linewidth=1)
    ax.set_yticks(places, [literal(name) for name in table.index])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    _size_scale(ax, seen.min(), edge)
    return finish(ax, f"N with its {interval} (dotted: the number seen)", "")


def _groups(table: pd.DataFrame) -> pd.DataFrame:
    if not set(columns := ["n", "N", "lower", "upper"]) <= set(table) or table["N"].isna().all():
        raise DataError("Give fits, or a table from fit_each in which a group has an estimate.")
    names = [" ".join(map(str, np.atleast_1d(key))).strip() for key in table.index]
    table = table[columns].set_axis(names).dropna(subset="N").drop("total", errors="ignore")
    if len(table) > _MOST_GROUPS:
        raise DataError(f"There are {len(table):,} groups. Plot up to {_MOST_GROUPS} at a time.")
    return table


def _point_range(ax: Axes, y: float, *values: Any) -> None:
    """An arrow at the edge stands for an unbounded limit."""
    centre, lower, upper, edge, color, marker = values
    ax.plot([lower, edge if math.isinf(upper) else upper], [y, y], color=color, linewidth=2)
    ax.plot(centre, y, marker, color=color, markerfacecolor="white", markeredgewidth=2)
    if math.isinf(upper):
        ax.plot(edge, y, ">", color=color)


def _size_scale(ax: Axes, low: float, high: float) -> bool:
    """Use a log scale, with plain numbers, where the range is wide. Says whether it did."""
    if high > 10 * low:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if high < 500 * low else (1,)))
        ax.xaxis.set_minor_formatter(NullFormatter())
    return bool(high > 10 * low)
