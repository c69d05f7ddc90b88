"""The page of --report: a result's report, with its assumptions, its checks and its plots."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

import pymc_capture as pc
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.estimation.result import PopulationEstimate
from pymc_capture.report.blocks import (
    Block,
    Bullets,
    Paragraphs,
    Picture,
    Report,
)
from pymc_capture.report.checks import check_summary, every_check
from pymc_capture.report.style import picture
from pymc_capture.results.fit import Fit, checks_for_command
from pymc_capture.results.rows import RowFit

Sections = Mapping[str, Sequence[Block]]

_MOST_COVARIATES = 4
# The assumptions that a page lists. Every page has those of a closed population.
_CLOSED = (
    "The population is closed: nobody was born, died, arrived or left during the study.",
    "Every record is matched to the right individual. Lost marks or missed matches make N too "
    "high.",
    "Individuals are caught independently of one another.",
)
_REACHABLE = "Everyone had some chance of being seen. A group that had none is not counted."
_APART = "Each group is a population of its own, and no individual belongs to two."
# The captions of the plots. Those for any fit are under the name of their public function.
_FIT_CAPTIONS = {
    "plot_rootogram": "Bars that end near 0 mean that the model fits that number of captures.",
    "plot_residuals": "Under a right model, about 95% of the residuals lie in the band.",
}
_MODELS_CAPTION = (
    "What each leading model says by itself, with its weight. The top row is the result."
)
_OVERLAPS_CAPTION = (
    "Each bar counts those who were seen where its dots are black, and nowhere else."
)
_ALLOWANCE_CAPTION = "How the range grows with the allowance. At 0 it is the interval."


def fit_page(
    fit: Fit,
    report: Report,
    extra_sections: Sections,
    plots: Mapping[str, str],
    level: float,
    idata: Any,
) -> Report:
    """Extend a fit's report into a page, with its assumptions, all its checks and its plots.

    ``extra_sections`` are those that flags asked for. ``plots`` maps the names of this kind of
    model's plots to their captions. ``idata`` is the posterior, or None.
    """
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # already in the report
        pictures = list(_fit_pictures(fit, _FIT_CAPTIONS | dict(plots), level, idata))
    sections = {
        "What this estimate assumes": _assumptions(*fit.description.assumptions),
        "Model": report.sections["Model"],
        **extra_sections,
        "Checks": [*every_check(checks_for_command(fit)), *pictures],
    }
    return replace(report, sections=sections)


def _fit_pictures(
    fit: Fit, named_plots: Mapping[str, str], level: float, idata: Any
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
    for caption, plot in plots.items():
        with suppress(DataError, EstimationError):  # A plot that does not suit this fit raises.
            yield picture(plot, caption, 3.6, 6.4)


def estimate_page(
    result: PopulationEstimate,
    report: Report,
    extra_sections: Sections,
    level: float,
    allowance: float | None,
) -> Report:
    """Extend the report of ``pc.estimate`` into a page, with all its checks and its plots."""
    checks = result.checks()
    table = result.records
    forest = picture(partial(pc.plot_models, result), _MODELS_CAPTION, 4.2)
    summary = Paragraphs([check_summary(checks, result.answer.checked_model)])
    sections: dict[str, Sequence[Block]] = {
        "Leading models": [*report.sections["Leading models"], forest],
        "Checks": [summary, *every_check(checks)],
    }
    if table.kind != "counts":
        height = 3 + 0.2 * min(len(table.columns), 30)
        sections["Overlaps"] = [
            picture(partial(pc.plot_overlaps, result), _OVERLAPS_CAPTION, height)
        ]
    widening = partial(pc.plot_allowance, result, level, allowance)
    sections["The allowance"] = [picture(widening, _ALLOWANCE_CAPTION, 3.6)]
    sections |= {**extra_sections, "What this estimate assumes": _assumptions(_REACHABLE)}
    return replace(report, sections=sections)


def groups_page(groups: pd.DataFrame, report: Report) -> Report:
    """Extend the report of --each into a page. ``groups`` is the table of ``fit_each``."""
    sections: dict[str, Sequence[Block]] = {}
    with suppress(DataError):  # There may be too many groups to plot.
        plot = partial(pc.plot_forest, groups)
        height = 1.3 + 0.25 * len(groups)
        sections["The groups"] = [picture(plot, "An arrow is an unbounded limit.", height)]
    sections["What these estimates assume"] = _assumptions(_APART)
    return replace(report, sections=sections)


def _assumptions(*texts: str) -> list[Block]:
    """List the assumptions of a closed population, followed by these."""
    return [Bullets([*_CLOSED, *texts])]
