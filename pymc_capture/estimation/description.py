"""Describe a PopulationEstimate in words that a reader outside statistics can follow."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from pymc_capture.errors import quoted
from pymc_capture.estimation.allowance import ALLOWANCES, plausible_range
from pymc_capture.estimation.data.capture_table import CaptureTable
from pymc_capture.estimation.layouts.calls import Call
from pymc_capture.estimation.layouts.columns import TRAIT
from pymc_capture.estimation.layouts.roles import column_roles, likely_covariates
from pymc_capture.estimation.study import Study
from pymc_capture.estimation.verdict import verdict
from pymc_capture.estimation.weighed import WeighedModels, rounded_parts, whole_size
from pymc_capture.report.blocks import (
    Block,
    Bullets,
    Code,
    Headline,
    Paragraphs,
    Report,
    Table,
    WordTable,
    warning_alerts,
)
from pymc_capture.report.checks import check_summary
from pymc_capture.results.checks.messages import CAVEAT, SYMPTOMS
from pymc_capture.results.checks.verdicts import with_status
from pymc_capture.results.intervals import two_sided_quantile

# The titles of the sections that only some reports have.
GROUPS, COMPLETENESS, READING = "The groups", "How complete each list is", "How the table was read"
_MODELS_SHOWN = 5  # how many models the report lists
_ANY_TIME = (
    "The captures are taken to have come at any time. If there was a fixed number of occasions, "
    "give that number too, as occasions."
)
_MOST_SUGGESTED = 3  # covariates, where none is named as a trait


def describe_estimate(
    table: CaptureTable,
    weighed: WeighedModels,
    checks: pd.DataFrame,
    notes: list[str],
    level: float,
    allowance: float,
) -> Report:
    """Build the report: the verdict, N and its ranges, any warnings, the models and the checks."""
    plausible = plausible_range(table, weighed.distribution, level, allowance)
    chao = whole_size(table.seen + table.chao_unseen)
    exception = "the lists avoid each other" if table.kind == "lists" else "capture puts some off"
    figures = [
        ("Population size N", whole_size(weighed.N)),
        (f"{level * 100:g}% interval", _range_text(*weighed.distribution.interval(level))),
        ("Plausible range", _range_text(*plausible)),
        ("Chao's bound", f"{chao} (the least to expect, unless {exception})"),
        ("Seen", f"{table.seen:,} ({table.seen / weighed.N:.0%} of N)"),
    ]
    return Report(
        opening=[
            Paragraphs([verdict(table, weighed, checks, level, plausible)]),
            Headline(figures),
            warning_alerts(notes),
            Paragraphs(table.details),
            Paragraphs([weighed.basis]),
            Paragraphs([_meaning_of_range(table.kind, level, allowance)]),
        ],
        sections={
            "Leading models": _leading_models(table.kind, weighed),
            "Checks": [Paragraphs([check_summary(checks, weighed.checked_model), CAVEAT])],
        },
    )


def without_advice(checks: pd.DataFrame) -> pd.DataFrame:
    """Reword one model's failed checks to say only what they saw.

    Their advice is to try other models, which ``pc.estimate`` has done already.
    """
    reworded = checks.copy()
    for name in with_status(checks, "fail"):
        symptom = SYMPTOMS.get(name, "the estimate is on a boundary, or has no upper limit")
        reworded.loc[name, "message"] = f"Under this model {symptom}."
    return reworded


def estimate_warnings(table: CaptureTable, weighed: WeighedModels, level: float) -> list[str]:
    """The warnings about the data and the models, and one more if the interval is unbounded."""
    notes = [*table.notes, *weighed.warnings]
    if math.isinf(weighed.distribution.interval(level).upper):
        notes.append(
            "The interval is unbounded: under some models that fit well, the data cannot rule "
            "out any N, however large. Quote the lower limit, and treat N with caution."
        )
    return notes


def _meaning_of_range(kind: str, level: float, allowance: float) -> str:
    """The paragraph that explains the plausible range, and where its allowance comes from."""
    factor = math.exp(two_sided_quantile(level) * allowance)
    error = f"up to {factor:.1f} times larger or smaller than it seems"
    if kind != "lists":
        pull = " or Chao's bound" if allowance >= ALLOWANCES[kind] else ""
        error = f"up to {factor:.1f} times what the estimate{pull} makes it"
    source = "That allowance was set by the user."
    if allowance == ALLOWANCES[kind]:
        source = f"That allowance comes from real {kind} whose true size is known."
    return (
        "The plausible range is not a confidence interval. It adds an allowance for what these "
        "data cannot show: that those never seen differ from the rest, so that their number is "
        f"{error}. {source}"
    )


def _leading_models(kind: str, weighed: WeighedModels) -> list[Block]:
    """The table of the models with the most weight, and its legend."""
    models = weighed.models
    leading = models[models["weight"] > 0].head(_MODELS_SHOWN).to_dict("records")
    titles = weighed.candidates.titles(len(leading))
    rows = []
    for model, title in zip(leading, titles, strict=True):
        weight = f"{model['weight']:.1%}" if model["weight"] >= 0.001 else "<0.1%"
        rows.append(
            (weight, whole_size(model["N"]), _range_text(model["lower"], model["upper"]), title)
        )

    legend = []
    if kind == "lists" and any(":" in title for title in titles):
        legend.append("A colon joins lists that the model lets depend on one another.")
    if left_out := (models["problem"] != "").sum():
        legend.append(
            f"Left out, mostly for want of a usable estimate: {left_out:,} of the {len(models):,} "
            "models tried. The full table of models gives each reason."
        )
    head = ("weight", "N", "95% interval", "model")
    return [WordTable("Leading models:", head, rows), Paragraphs([" ".join(legend)])]


def describe_groups(groups: pd.DataFrame, level: float) -> Table:
    """Present the table of ``result.abundance()`` in whole numbers."""
    shown = {
        "seen": groups["seen"].map(whole_size),
        "estimate": list(map(whole_size, rounded_parts(groups["N"]))),
        f"{level * 100:g}% limits": list(map(_range_text, groups["lower"], groups["upper"])),
        "plausible": list(map(_range_text, groups["plausible_lower"], groups["plausible_upper"])),
    }
    return Table(pd.DataFrame(shown, groups.index), "The size of each group:")


def describe_completeness(shares: pd.DataFrame, level: float) -> Table:
    """Present the table of ``result.completeness()`` in whole percentages."""
    shown = {
        "seen": shares["seen"].map(whole_size),
        "share": shares["share"].map(percentage),
        f"{level * 100:g}% limits": shares["lower"].map(percentage)
        + " to "
        + shares["upper"].map(percentage),
    }
    return Table(
        pd.DataFrame(shown).rename_axis(None), "The share of the whole population on each list:"
    )


def percentage(share: float) -> str:
    """A whole percentage, with a decimal only where that would round to nothing."""
    return f"{share:.1%}" if 0 < share < 0.0095 else f"{share:.0%}"


def describe_columns(study: Study, **more: Any) -> Bullets:
    """List how each column was read. ``more`` names the columns of --each and --by."""
    roles = column_roles(study.table, {**study.layout, **more})
    return Bullets([f"{role.capitalize()}: {quoted(names, 12)}" for role, names in roles.items()])


def describe_reading(study: Study, spell: Callable[[Call], str], **more: Any) -> list[Block]:
    """Say how a layout was worked out, with the call that states it, and the likely covariates."""
    layout = study.layout
    blocks: list[Block] = [
        Paragraphs(["The layout was worked out from the columns. Check it:"]),
        describe_columns(study, **more),
        Code("To state it yourself:", spell(Call(layout))),
    ]
    if "counts" in layout and "occasions" not in layout:
        blocks.append(Paragraphs([_ANY_TIME]))
    likely = likely_covariates(study.table, {**layout, **more})
    if likely and "covariates" not in layout:
        chosen = [name for name in likely if TRAIT.fullmatch(name)] or list(likely)[
            :_MOST_SUGGESTED
        ]
        # A trait with two or three values, such as sex, is what a report is usually split by.
        groups = [x for x in chosen if TRAIT.fullmatch(x) and study.table.column(x).nunique() <= 3]
        call = Call(layout, groups=groups[:1]).adding(covariates=chosen)
        if any(likely[name] for name in chosen):
            call = call.adding(disagree="first")
        advice = f"No covariate was used. These may affect capture: {quoted(likely)}. For example:"
        blocks.append(Code(advice, spell(call)))
    return blocks


def describe_holdout(holdout: pd.DataFrame) -> Table:
    """Present the table of ``result.holdout()`` in whole numbers and words."""
    rows = []
    for row in holdout.to_dict("records"):
        cells = ["", "", "", "no estimate"]
        if not row["problem"]:
            place = "in the interval" if row["in_interval"] else "in the range"
            interval = _range_text(row["lower"], row["upper"])
            plausible = _range_text(row["plausible_lower"], row["plausible_upper"])
            verdict = place if row["in_range"] else "outside both"
            cells = [whole_size(row["N"]), interval, plausible, verdict]
        rows.append([whole_size(row["truth"]), *cells])
    columns = ["true size", "N", "interval", "plausible range", "the truth is"]
    title = "Each list's known size, estimated from the other lists:"
    return Table(pd.DataFrame(rows, list(holdout.index), columns), title)


def _range_text(lower: float, upper: float) -> str:
    return f"{whole_size(lower)} to {whole_size(upper)}"
