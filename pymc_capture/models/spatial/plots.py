"""Maps of a spatial study: its captures, activity centres and density."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from pymc_capture.errors import DataError, check_choice, quoted
from pymc_capture.models.spatial.fit import SpatialFit
from pymc_capture.models.spatial.model import SpatialModel
from pymc_capture.models.spatial.specification import SpatialSpecification
from pymc_capture.models.spatial.survey.columns import key_of
from pymc_capture.report.style import BLUE, GREY, ORANGE, axes, literal, require_fit

_CORNERS = np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]]) / 2


def plot_captures(
    model: SpatialModel | SpatialFit, session: Any = None, *, ax: Axes | None = None
) -> Axes:
    """Map the detectors and the captures, with lines that join those of one animal.

    Given a fit, it adds the estimated activity centres.

    Parameters
    ----------
    model : SpatialModel or SpatialFit
    session : optional
        Which session to draw. By default the one with the most animals.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pymc_capture as pc
    >>> pc.plot_captures(pc.SpatialModel(*pc.load_simulated_voles())).get_xlabel()
    'x (m)'
    """
    if not isinstance(model, SpatialModel | SpatialFit):
        raise DataError("plot_captures needs a SpatialModel, or its fit.")
    specification = model.specification
    j = _session_number(specification, session)
    survey, members = specification.survey, specification.likelihood.members[j]
    captures, layout = survey.captures, survey.sessions[j]
    # Each animal has its own place around a detector, so that its captures hide no others.
    turn = np.exp(2.4j * captures.animal) * layout.gap * 0.2
    places = survey.places + np.column_stack([turn.real, turn.imag])
    tracks = [places[captures.edges[i] : captures.edges[i + 1]] for i in members]
    ax = axes(ax, 5.2)
    ax.plot(*layout.places.T, "+", color=GREY, markersize=5, label="detector")
    ax.add_collection(LineCollection(tracks, colors=BLUE, linewidths=0.7, alpha=0.5))
    own = places[captures.session[captures.animal] == j]
    ax.plot(*own.T, "o", color=BLUE, markersize=2.5, label="capture")
    if isinstance(model, SpatialFit):
        centres = model.activity_centers().iloc[members]
        style: dict[str, Any] = {"color": ORANGE, "markerfacecolor": "none", "markersize": 5}
        ax.plot(centres["x"], centres["y"], "o", label="activity centre", **style)
    return _finish_map(ax, specification, j)


def plot_density(
    fit: SpatialFit,
    session: Any = None,
    *,
    kind: str | None = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the density over the habitat, with the detectors.

    Parameters
    ----------
    fit : SpatialFit
    session : optional
        Which session to draw. By default the one with the most animals.
    kind : "expected" or "realized", optional
        As in ``fit.density_surface``. By default the expected density, unless that is flat.
    unit : "ha" or "km2", optional
        By default the one that the report uses.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pymc_capture as pc
    >>> pc.plot_density(pc.SpatialModel(*pc.load_simulated_voles()).fit()).get_ylabel()
    'y (m)'
    """
    require_fit(fit, SpatialFit, "plot_density", "a SpatialModel")
    check_choice("kind", kind, (None, "expected", "realized"))
    specification = fit.specification
    j = _session_number(specification, session)
    habitat, unit = specification.likelihood.habitat, unit or specification.unit(fit.N)[0]
    start = sum(map(len, habitat[:j]))
    surface = fit.density_surface(unit).iloc[start : start + len(habitat[j])]
    is_flat = np.ptp(surface["expected"]) <= 1e-9 * surface["expected"].max()
    kind = kind or ("realized" if is_flat else "expected")
    squares = surface[["x", "y"]].to_numpy()[:, None] + habitat[j].spacing * _CORNERS
    cells = PolyCollection(
        squares, array=surface[kind], cmap="Blues", antialiased=False, linewidths=0
    )
    cells.set_clim(vmin=0)
    ax = axes(ax, 5.2)
    ax.add_collection(cells)
    ax.plot(
        *specification.survey.sessions[j].places.T,
        "+",
        color=ORANGE,
        markersize=4,
        label="detector",
    )
    per = {"ha": "hectare", "km2": "km²"}[unit]
    ax.figure.colorbar(cells, ax=ax, shrink=0.8, label=f"{kind.capitalize()} density per {per}")
    return _finish_map(ax, specification, j)


def _session_number(specification: SpatialSpecification, label: Any) -> int:
    if label is None:
        return int(np.bincount(specification.survey.captures.session).argmax())
    keys = [key_of(session.label) for session in specification.survey.sessions]
    if key_of(label) not in keys:
        raise DataError(f"There is no session {label!r}. The sessions are {quoted(keys, 20)}.")
    return keys.index(key_of(label))


def _finish_map(ax: Axes, specification: SpatialSpecification, session: int) -> Axes:
    survey = specification.survey
    x, y = (f"{literal(name)} (m)" for name in survey.columns.coordinates)
    ax.set(xlabel=x, ylabel=y)
    ax.set_aspect("equal", adjustable="datalim")
    ax.autoscale_view()
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=5)
    title = (
        f"Session {literal(survey.sessions[session].label)}" if len(survey.sessions) > 1 else None
    )
    ax.legend(title=title, frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax
