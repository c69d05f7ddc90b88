"""Plots of what is known about N."""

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
    """The ratio statistic of N, or of a parameter, with its cut-off and its interval.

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
    cutoff = two_sided_quantile(level) ** 2
    if isinstance(fit, Fit):
        curve, statistic = fit.profile(parameter=parameter), "Likelihood ratio statistic"
        limits = fit.interval(level, "profile", parameter=parameter)
    elif parameter in (None, "N"):
        curve, limits, statistic = fit.profile(), fit.interval(level), "Squared normal score"
    else:
        raise DataError(
            "An estimate from many models has N alone. Plot a parameter of result.best."
        )
    name, (values, ratios) = curve.columns[0], curve.to_numpy().T
    ax = axes(ax)
    ax.plot(values, ratios, color=BLUE)
    ax.axhline(cutoff, color=GREY, linestyle="--", linewidth=1)
    shown = np.clip(limits, values[0], values[-1])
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
    """Each fit's N and interval. The fits need not be comparable by AIC.

    Parameters
    ----------
    fits : list of results, dict from names to results, or the table of ``fit_each``
        A result is a Fit or a PopulationEstimate, and one alone needs no list.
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
        results = named([fits] if isinstance(fits, Result) else fits, Result)  # type: ignore[type-abstract]
        figures = {name: (r.n, r.N, *r.interval(level)) for name, r in results.items()}
        table, interval = pd.DataFrame(figures).T, f"{level * 100:g}% interval"
    seen, rows = table.to_numpy(float)[:, 0], table.to_numpy(float)[:, 1:]
    edge, ax = 1.1 * rows[np.isfinite(rows)].max(), axes(ax, 1.3 + 0.4 * len(rows))
    for place, row in enumerate(rows):
        point_range(ax, place, *row, edge, BLUE, "o")
    places = np.arange(len(rows))
    ax.vlines(seen, places - 0.5, places + 0.5, color=GREY, linestyle=":", linewidth=1)
    ax.set_yticks(places, [literal(name) for name in table.index])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    size_scale(ax, seen.min(), edge)
    return finish(ax, f"N with its {interval} (dotted: the number seen)", "")


def _groups(table: pd.DataFrame) -> pd.DataFrame:
    if not set(columns := ["n", "N", "lower", "upper"]) <= set(table) or table["N"].isna().all():
        raise DataError("Give fits, or a table from fit_each in which a group has an estimate.")
    names = [" ".join(map(str, np.atleast_1d(key))).strip() for key in table.index]
    table = table[columns].set_axis(names).dropna(subset="N").drop("total", errors="ignore")
    if len(table) > _MOST_GROUPS:
        raise DataError(f"There are {len(table):,} groups. Plot up to {_MOST_GROUPS} at a time.")
    return table
