"""The plot of how the catch falls as animals are taken."""

from matplotlib.axes import Axes

from pymc_capture.errors import DataError
from pymc_capture.models.totals.passes import RemovalSpecification
from pymc_capture.models.totals.plots import plot_passes
from pymc_capture.models.trapping.fit import TrappingFit
from pymc_capture.report.style import (
    BLUE,
    GREY,
    ORANGE,
    axes,
    finish,
)
from pymc_capture.results.fit import Fit


def plot_depletion(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot the new animals caught per unit of effort against the number caught before.

    The fitted line reaches 0 at the estimate of N.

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
        return plot_passes(fit, model, axes(ax))
    if not isinstance(fit, TrappingFit):
        raise DataError("plot_depletion needs the fit of a TrappingModel or a RemovalModel.")
    catches = fit.specification.catches
    ax = axes(ax)
    seen_before = catches.new.cumsum() - catches.new
    effort = catches.periods.traps * catches.periods.durations
    ax.plot(seen_before, catches.new / effort, "o", color=BLUE, label="observed")
    if "alpha" in fit.params:  # The martingale estimator gives no rate of capture.
        first_rate = fit.params["alpha"] * fit.N
        ax.plot([0, fit.N], [first_rate, 0], "--", color=GREY, label="if no trap filled")
        if not catches.released:
            expected = fit.fitted_frequencies()["expected"] / effort
            ax.plot(seen_before, expected, color=ORANGE, label="fitted")
    ax.plot(fit.N, 0, "s", color=ORANGE, clip_on=False, zorder=3, label="estimate of N")
    ax.set_ylim(bottom=0)
    return finish(ax, "Animals caught in earlier periods", "New animals per trap and unit of time")
