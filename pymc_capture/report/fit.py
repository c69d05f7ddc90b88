"""Describe a fit: N and its interval, any failed check, the parameters, then any warning."""

import math

import pandas as pd

from pymc_capture.contract import Description, Spatial
from pymc_capture.inference.estimate import Estimate
from pymc_capture.report.blocks import (
    Block,
    Headline,
    Paragraphs,
    Report,
    Table,
    warning_alerts,
)
from pymc_capture.report.checks import check_summary, failed_checks
from pymc_capture.results.checks.messages import CAVEAT
from pymc_capture.results.diagnostics import cautions
from pymc_capture.results.fit import Fit, checks_for_command
from pymc_capture.results.intervals import METHODS, default_method, size_interval

SESSIONS = "Sessions"


def size_text(value: float) -> str:
    """Format a population size to one decimal, or as "unbounded"."""
    return f"{value:,.1f}" if math.isfinite(value) else "unbounded"


def describe_fit(
    fit: Fit,
    level: float = 0.95,
    method: str | None = None,
    *,
    warnings: bool = True,
    for_command: bool = False,
) -> Report:
    """Build the report of a fit. ``method`` is the kind of interval for N."""
    estimate = fit.estimate
    description = fit.description
    checks = checks_for_command(fit) if for_command else fit.checks()
    figures, notes = _headline(estimate, level, method)
    sections: dict[str, list[Block]] = {}
    if isinstance(model := fit.specification, Spatial) and not estimate.size_is_fixed:
        figures, sections = _densities(model, estimate, level, method)
    notes = notes + cautions(fit.specification, estimate) if warnings else []
    model_blocks: list[Block] = [Paragraphs(_model_lines(estimate, description))]
    if len(estimate.values) > 1:  # The first value is N, which the headline shows.
        model_blocks.append(
            Table(_parameter_table(estimate), legend=description.legend, column_width=12)
        )
    model_blocks += [Table(frame, title, column_width=12) for title, frame in description.tables]
    return Report(
        opening=[Headline(figures), failed_checks(checks)],
        sections={
            **sections,
            "Model": model_blocks,
            "Checks": [Paragraphs([check_summary(checks), CAVEAT])],
        },
        closing=[warning_alerts(notes)],
    )


def describe_parts(parts: pd.DataFrame, level: float, most: int) -> list[Block]:
    """The table of N's parts, such as its sites, cut short after ``most`` rows."""
    legend = [f"The limits are at {level * 100:g}%."]
    if len(parts) > most:
        legend.append(
            f"These are the first {most} of {len(parts):,}. --save-table writes them all."
        )
    shown = (
        parts.head(most)
        .round({"N": 1, "lower": 1, "upper": 1})
        .rename(columns=lambda name: name.replace("density_", "its "))
    )
    return [Table(shown, legend=legend)]


def _headline(
    estimate: Estimate, level: float, method: str | None
) -> tuple[list[tuple[str, str]], list[str]]:
    """The labelled figures that open a report, and the warnings about N and its interval."""
    name = estimate.size_name
    notes = list(estimate.notes)
    N, se = estimate.values[name], estimate.standard_error(name)
    lines = [(f"Population size {name}", size_text(N))]
    if not estimate.size_is_fixed:
        method = method or default_method(estimate, name)
        (lower, upper), interval_notes = size_interval(estimate, level, method)
        span = f"{size_text(lower)} to {size_text(upper)} ({METHODS[method]})"
        span = "none (see the warning)" if math.isnan(lower) else span
        notes += interval_notes
        lines.append((f"{level * 100:g}% interval", span))
        lines.append(("Standard error", "none" if math.isnan(se) else size_text(se)))
    lines.append(("Seen", f"{estimate.seen:,.0f} ({estimate.seen / N:.0%} of {name})"))
    return lines, notes


def density_text(value: float) -> str:
    """Format a density to three figures or more, or as "unbounded"."""
    if not math.isfinite(value):
        return "unbounded" if value > 0 else "none"
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".removesuffix(".")


def _densities(
    model: Spatial, estimate: Estimate, level: float, method: str | None
) -> tuple[list[tuple[str, str]], dict[str, list[Block]]]:
    """The headline of a spatial fit, which leads with density, and the section of any sessions."""
    method = method or default_method(estimate, estimate.size_name)
    N, limits = estimate.N, size_interval(estimate, level, method)[0]
    unit, factor = model.unit(N)
    sessions = model.densities(estimate, level, method) * factor * model.hectares
    span = " to ".join(density_text(factor * limit) for limit in limits)
    several = len(sessions) > 1
    figures = [
        (f"{'Mean density' if several else 'Density'} per {unit}", density_text(factor * N)),
        (f"{level * 100:g}% interval", f"{span} ({METHODS[method]})"),
        ("Standard error", density_text(factor * estimate.standard_error(estimate.size_name))),
        ("N in the habitat", f"{size_text(N)} ({' to '.join(map(size_text, limits))})"),
        ("Seen", f"{estimate.seen:,.0f}"),
    ]
    legend = (
        f"Densities are per {unit}. Lower and upper are the limits of {level * 100:g}% intervals."
    )
    table = Table(sessions.drop(columns="se").map(density_text), legend=[legend])
    return figures, {SESSIONS: [table]} if several else {}


def _parameter_table(estimate: Estimate) -> pd.DataFrame:
    """The parameters as text. A coefficient that the data do not determine shows no number."""
    rows = {}
    for name, value in list(estimate.values.items())[1:]:
        se = estimate.standard_error(name)
        is_finite = math.isfinite(estimate.links[name].forward(value))
        shown = "undetermined" if name in estimate.undetermined and is_finite else f"{value:.4g}"
        rows[name] = shown, "" if math.isnan(se) else f"{se:.3g}"
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=["estimate", "std. error"])


def _model_lines(estimate: Estimate, description: Description) -> list[str]:
    """The lines that say what the model is and how it was fitted."""
    line = f"Fitted by {estimate.method}"
    if not math.isnan(estimate.loglik):
        line += f": log-likelihood {estimate.loglik:,.2f}, AIC {estimate.aic:,.2f}"
    return [f"Model: {description.title}", *description.details, f"{line}."]
