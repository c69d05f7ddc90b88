"""The plot of the probabilities of capture in each latent class."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pymc_capture.models.patterns.fit import LatentFit
from pymc_capture.report.style import (
    COLORS,
    MARKERS,
    axes,
    finish,
    level_ticks,
    require_fit,
)


def plot_classes(fit: LatentFit, *, ax: Axes | None = None) -> Axes:
    """Plot each class's probability of capture, by occasion or by list.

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
    require_fit(fit, LatentFit, "plot_classes", "a HistoryModel or a ListModel")
    probabilities = fit.capture_probabilities()
    ax = axes(ax)
    by_occasion = "occasion" in probabilities.index.names
    shares = fit.class_sizes()["share"].items()
    for (number, share), color, marker in zip(shares, cycle(COLORS), cycle(MARKERS)):
        p = probabilities.loc[number]
        label = f"class {number} ({share:.0%} of N)"
        style: dict[str, Any] = {"color": color, "marker": marker}
        ax.plot(p["first"] if by_occasion else p.to_numpy(), label=label, **style)
        # Recaptures get a line only where they differ. The first occasion has none to compare.
        if by_occasion and not np.allclose(p["first"][1:], p["recapture"][1:], atol=0.005):
            ax.plot(p["recapture"], "--", markerfacecolor="white", label="once marked", **style)
    if by_occasion:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        level_ticks(ax, probabilities.columns)
    ax.set_ylim(0, 1.03)
    finish(ax, "Occasion" if by_occasion else "List", "Probability of capture")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
