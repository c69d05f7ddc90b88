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
        return plot_passes(fit, model, axes(ax))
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
