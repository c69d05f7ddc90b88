"""The plot of a likelihood beside a posterior."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pymc_capture.bayes.cross_check import posterior_draws
from pymc_capture.report.style import (
    BLUE,
    ORANGE,
    axes,
    finish,
    point_range,
    size_scale,
)
from pymc_capture.results.fit import Fit
from pymc_capture.results.result import Result


def plot_cross_check(
    fit: Result, idata: Any, level: float = 0.95, *, ax: Axes | None = None
) -> Axes:
    """Plot the profile likelihood of N over its posterior, with the interval of each.

    Both curves are scaled to a peak of 1.

    Parameters
    ----------
    fit : Fit or PopulationEstimate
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
    curve = fit.profile()
    name = curve.columns[0]
    sizes, ratios = curve.to_numpy().T
    draws = posterior_draws(fit, idata)[name].ravel()
    low = min(np.quantile(draws, 0.001), sizes[0])
    high = max(np.quantile(draws, 0.995), sizes[-1])
    ax = axes(ax)
    is_logarithmic = size_scale(ax, low, high)
    edges = np.geomspace(low, high, 50) if is_logarithmic else np.linspace(low, high, 50)
    density = np.histogram(draws, edges, density=True)[0]
    ax.stairs(density / density.max(), edges, fill=True, color=BLUE, alpha=0.4, label="posterior")
    # The ratio statistic is −2 times the log of the likelihood relative to its peak.
    label = "profile likelihood" if isinstance(fit, Fit) else "pc.estimate"
    ax.plot(sizes, np.exp(-ratios / 2), color=ORANGE, linewidth=2, label=label)
    posterior = np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2])
    point_range(ax, -0.06, (fit.N, *fit.interval(level)), high, ORANGE, "s")
    point_range(ax, -0.13, posterior, high, BLUE, "o")
    ax.set_yticks([0, 0.5, 1])
    title = f"Population size {name}, with estimates and {level * 100:g}% intervals"
    return finish(ax, title, "Relative to the peak")
