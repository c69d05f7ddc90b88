"""The page of one model's fit."""

import math
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import pymc_capture as pc
from pymc_capture.contract import Spatial
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.estimation.weighed import whole_size
from pymc_capture.pages import methods
from pymc_capture.pages.opening import (
    DETAIL,
    MEANING_OF_N,
    assumptions,
    between,
    heading,
    seen_and_missed,
)
from pymc_capture.pages.writing import check_page_path, write_page
from pymc_capture.report.blocks import Block, Conclusion, Picture, Report, warning_alerts
from pymc_capture.report.checks import every_check
from pymc_capture.report.fit import SESSIONS, density_text, describe_fit, describe_parts
from pymc_capture.report.style import picture
from pymc_capture.results.checks.verdicts import with_status
from pymc_capture.results.fit import Fit, checks_for_command
from pymc_capture.results.intervals import default_method, size_interval
from pymc_capture.results.rows import RowFit

_MOST_COVARIATES = 4
_MOST_PARTS = 150
# The captions of the plots. Those for any fit are under the name of their public function.
_FIT_CAPTIONS = {
    "plot_rootogram": "Bars that end near 0 mean that the model fits that number of captures.",
    "plot_residuals": "Under a right model, about 95% of the residuals lie in the band.",
}


def write_fit_page(
    fit: Fit, path: str | os.PathLike[str], title: str | None, level: float, interval: str | None
) -> None:
    """Write the page of ``fit.report(path)``."""
    check_page_path(path)
    table = fit.specification.source_table if fit.specification else None
    write_page(path, fit_page(fit, level, interval), heading(title, table))


def fit_page(
    fit: Fit,
    level: float,
    interval: str | None,
    notes: Sequence[str] | None = None,
    extra_sections: Mapping[str, Sequence[Block]] | None = None,
    idata: Any = None,
) -> Report:
    """Describe a fit: the conclusion, then its figures, assumptions, checks and plots.

    ``notes``, if given, replace the fit's warnings. ``extra_sections`` are those that flags asked
    for, and ``idata`` is any posterior.
    """
    report = describe_fit(fit, level, interval, for_command=True)
    command = methods.command_of(fit)
    plots = _FIT_CAPTIONS | dict(command.plots if command else {})
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # already in the report
        pictures = list(_fit_pictures(fit, plots, command.maps if command else (), level, idata))
    lower = upper = math.nan
    if not (estimate := fit.estimate).size_is_fixed:
        kind = interval or default_method(estimate, estimate.size_name)
        lower, upper = size_interval(estimate, level, kind)[0]
    checks = checks_for_command(fit)
    is_doubtful = any(name != "boundary" for name in with_status(checks, "fail"))
    outcome = f"From {fit.n:,} individuals seen, the population was put at {whole_size(fit.N)}"
    outcome += "." if math.isnan(lower) else f" (interval: {between(lower, upper)})."
    parts, densities, subject = {}, {}, "The population"
    if command and command.parts and not estimate.size_is_fixed:
        table = getattr(fit, command.parts)(level)
        subject = f"The total at the {len(table):,} {command.parts}"
        sizes = table[["seen", "N", "lower", "upper"]].map(_whole_text)
        parts[command.parts.capitalize()] = describe_parts(sizes, level, _MOST_PARTS)
        if "density" in table:
            densities["Densities"] = describe_parts(
                table.filter(like="density"), level, _MOST_PARTS
            )
    opening = [
        _conclusion(fit, subject, level, lower, upper, is_doubtful),
        seen_and_missed(fit.n, fit.N),
    ]
    if isinstance(model := fit.specification, Spatial) and not estimate.size_is_fixed:
        opening, outcome = _density_conclusion(
            fit, model, level, lower, upper, is_doubtful, SESSIONS in report.sections
        )
        parts |= {name: list(x) for name, x in report.sections.items() if name == SESSIONS}
    sections = {
        **parts,
        DETAIL: report.opening,
        "What this estimate assumes": assumptions(*fit.description.assumptions),
        methods.TITLE: methods.methods_section(
            [*methods.fit_methods(fit, level, interval), outcome]
        ),
        "Model": report.sections["Model"],
        **densities,
        **(extra_sections or {}),
        "Checks": [*every_check(checks), *pictures],
    }
    return Report(
        opening=[Conclusion(opening), MEANING_OF_N],
        sections=sections,
        closing=report.closing if notes is None else [warning_alerts(notes)],
    )


def _whole_text(size: float) -> str:
    return f"{size:,.0f}" if math.isfinite(size) else "no limit"


def _conclusion(
    fit: Fit, subject: str, level: float, lower: float, upper: float, is_doubtful: bool
) -> str:
    """The number, and how far to trust it."""
    if fit.estimate.size_is_fixed:
        return f"The population was taken to be {whole_size(fit.N)}, and was not estimated."
    limits = None if math.isnan(lower) else between(lower, upper)
    return _how_sure(f"{subject} is about {whole_size(fit.N)}", limits, level, is_doubtful)


def _density_conclusion(
    fit: Fit,
    model: Spatial,
    level: float,
    lower: float,
    upper: float,
    is_doubtful: bool,
    has_sessions: bool,
) -> tuple[list[str], str]:
    """The opening sentences of a spatial fit, and the last of its methods."""
    unit, factor = model.unit(fit.N)
    density = f"{density_text(factor * fit.N)} per {'hectare' if unit == 'ha' else 'km²'}"
    limits = None if math.isnan(lower) else between(factor * lower, factor * upper, density_text)
    subject = "The mean density of the sessions" if has_sessions else "The density"
    opening = [
        _how_sure(f"{subject} is about {density}", limits, level, is_doubtful),
        f"The study recorded {fit.n:,} individuals.",
    ]
    outcome = f"From {fit.n:,} individuals seen, density was put at {density}"
    return opening, f"{outcome} (interval: {limits})." if limits else f"{outcome}."


def _how_sure(size: str, limits: str | None, level: float, is_doubtful: bool) -> str:
    """End the sentence that gives an estimate with its limits, and with how far to trust them."""
    if limits is None:
        return f"{size}, but the data give no limits for it. Do not rely on this number."
    if is_doubtful:
        return (
            f"{size} by this model, but do not rely on that: the data do not behave as the model "
            f"assumes. It puts the number {limits}, and the truth may well lie "
            "outside. The failed checks below say why."
        )
    return (
        f"{size}. With {level * 100:g}% confidence it is {limits}, if the "
        "assumptions below hold. This is the answer of one model, and others may differ."
    )


def _fit_pictures(
    fit: Fit, named_plots: Mapping[str, str], map_names: Sequence[str], level: float, idata: Any
) -> Iterator[Picture]:
    """Draw every plot that this fit supports."""
    profile_caption = "Every N whose curve lies below the dashed line is in the interval."
    plots: dict[str, Callable] = {profile_caption: partial(pc.plot_profile, fit, level)}
    if idata is not None:
        plots["The likelihood and the posterior."] = partial(pc.plot_cross_check, fit, idata, level)
    plots |= {caption: partial(getattr(pc, name), fit) for name, caption in named_plots.items()}
    if isinstance(fit, RowFit):
        for name in fit.specification.rows.columns[:_MOST_COVARIATES]:
            detection_caption = (
                f"The chance of being seen at all, by {name}, with other covariates held typical."
            )
            distribution_caption = (
                f"The distribution of {name}, as seen and corrected for who gets caught."
            )
            plots[detection_caption] = partial(pc.plot_detection, fit, name, level)
            plots[distribution_caption] = partial(pc.plot_covariate, fit, name)
    maps = [named_plots[name] for name in map_names]
    for caption, plot in plots.items():
        with suppress(DataError, EstimationError):  # A plot that does not suit this fit raises.
            yield picture(plot, caption, 5.2 if caption in maps else 3.6, 6.4)
