"""The plot of a cumulative hazard."""

from matplotlib.axes import Axes

from pymc_capture.models.times.fit import IntensityFit
from pymc_capture.report.style import (
    BLUE,
    ORANGE,
    axes,
    finish,
    require_fit,
)


def plot_hazard(fit: IntensityFit, *, ax: Axes | None = None) -> Axes:
    """Plot the cumulative baseline hazard.

    Where the intensity is parametric and has the same course over time for everyone, the plot also
    shows the cumulative number of captures, rescaled to end at the same height.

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
    require_fit(fit, IntensityFit, "plot_hazard", "an IntensityModel")
    hazard = fit.cumulative_hazard()
    ax = axes(ax)
    if fit.specification.free_baseline:
        ax.step(hazard.index, hazard, where="post", color=BLUE)
    elif not fit.specification.has_one_course(fit.estimate.theta):
        # The course differs between individuals, so the pooled captures need not follow this one.
        ax.plot(hazard, color=BLUE)
    else:
        steps = hazard.iloc[-1] * fit.specification.events.share_until(hazard.index.to_numpy())
        label = "all captures, rescaled"
        ax.step(hazard.index, steps, where="post", color=ORANGE, linewidth=1, label=label)
        ax.plot(hazard, "--", color=BLUE, linewidth=2, label="fitted baseline")
    return finish(ax, "Time since the start", "Cumulative baseline hazard")
