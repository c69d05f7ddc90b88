"""The page of a result of ``pc.estimate``."""

import os
from collections.abc import Mapping, Sequence
from functools import partial

import pandas as pd

import pymc_capture as pc
from pymc_capture.estimation.allowance import allowance_for
from pymc_capture.estimation.description import COMPLETENESS, GROUPS, READING, describe_columns
from pymc_capture.estimation.each.groups import group_names
from pymc_capture.estimation.result import PopulationEstimate, describe, verdict_at
from pymc_capture.estimation.weighed import rounded_parts, whole_size
from pymc_capture.pages import methods
from pymc_capture.pages.opening import (
    DETAIL,
    assumptions,
    between,
    heading,
    seen_and_missed,
)
from pymc_capture.pages.writing import check_page_path, write_page
from pymc_capture.report.blocks import Block, Conclusion, Paragraphs, Report, warning_alerts
from pymc_capture.report.checks import check_summary, every_check
from pymc_capture.report.style import picture

_MOST_NAMED = 6  # More groups than this are left to their table.
_MODELS_CAPTION = (
    "What each leading model says by itself, with its weight. The top row is the result."
)
_OVERLAPS_CAPTION = (
    "Each bar counts those who were seen where its dots are black, and nowhere else."
)
_ALLOWANCE_CAPTION = "How the range grows with the allowance. At 0 it is the interval."


def write_estimate_page(
    result: PopulationEstimate,
    path: str | os.PathLike[str],
    title: str | None,
    level: float,
    allowance: float | None,
    notes: Sequence[str],
    groups: pd.DataFrame | None,
) -> None:
    """Write the page of ``result.report(path)``."""
    check_page_path(path)
    top = heading(title, result.study.table, result.study.layout.get("occasion"))
    write_page(path, estimate_page(result, level, allowance, notes, groups), top)


def estimate_page(
    result: PopulationEstimate,
    level: float,
    allowance: float | None,
    notes: Sequence[str],
    groups: pd.DataFrame | None,
    extra_sections: Mapping[str, Sequence[Block]] | None = None,
) -> Report:
    """Describe an estimate: the conclusion, then its figures, methods, models, checks and plots."""
    allowance = allowance_for(result.records, level, allowance)
    report = describe(result, level, allowance, [], groups)
    checks, table = result.checks(), result.records
    conclusion = [
        f"The population size {verdict_at(result, level, allowance)}",
        seen_and_missed(result.n, result.N),
    ]
    sentences = methods.estimate_methods(result, level, allowance)
    by = {}
    if groups is not None:
        by = {"by": list(groups.index.names)}
        if len(groups) <= _MOST_NAMED:
            conclusion.append(_groups_in_words(groups))
        sentences.append(
            f"The total was shared among the groups of {methods.listed(by['by'])} by averaged "
            "models that all let those groups differ in their chance of capture."
        )
    sentences.append(
        f"From {result.n:,} individuals seen, the population was put at {whole_size(result.N)} "
        f"(interval: {between(*result.interval(level))}; plausible range: "
        f"{between(*result.plausible_range(level, allowance))})."
    )
    sections = {
        title: report.sections[title]
        for title in (GROUPS, COMPLETENESS)
        if title in report.sections
    }
    sections |= {
        # The first block of the opening is the verdict, which the conclusion has.
        DETAIL: report.opening[1:],
        READING: [describe_columns(result.study, **by)],
        "What this estimate assumes": assumptions(*of_an_estimate(result)),
        methods.TITLE: methods.methods_section(sentences),
        "Leading models": [
            *report.sections["Leading models"],
            picture(partial(pc.plot_models, result), _MODELS_CAPTION, 4.2),
        ],
        "Checks": [
            Paragraphs([check_summary(checks, result.answer.checked_model)]),
            *every_check(checks),
        ],
    }
    if table.kind != "counts":
        height = 3 + 0.2 * min(len(table.columns), 30)
        sections["Overlaps"] = [
            picture(partial(pc.plot_overlaps, result), _OVERLAPS_CAPTION, height)
        ]
    widening = partial(pc.plot_allowance, result, level, allowance)
    sections["The allowance"] = [picture(widening, _ALLOWANCE_CAPTION, 3.6)]
    return Report(
        [Conclusion(conclusion)],
        {**sections, **(extra_sections or {})},
        [warning_alerts(notes)],
    )


def of_an_estimate(result: PopulationEstimate) -> list[str]:
    """What an estimate assumes, besides a closed population."""
    assumed = ["Everyone had some chance of being seen. A group that had none is not counted."]
    if result.records.kind == "lists" and len(result.records.labels) == 2:
        assumed.append("Being on one list does not change the chance of being on the other.")
    if result.records.has_blanks:
        assumed.append("Whether a covariate is blank does not depend on the missing value.")
    return assumed


def _groups_in_words(groups: pd.DataFrame) -> str:
    sizes = [
        f"{name}, about {whole_size(N)}"
        for name, N in zip(group_names(groups.index), rounded_parts(groups["N"]), strict=True)
    ]
    return f"By {methods.listed(groups.index.names)}: {'; '.join(sizes)}."
