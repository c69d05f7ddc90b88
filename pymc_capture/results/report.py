"""A fit as plain text: N and its interval, any failed check, the parameters, then any warning."""

import math
import textwrap
from collections.abc import Sequence

import pandas as pd

from pymc_capture.contract import Description
from pymc_capture.inference.estimate import Estimate
from pymc_capture.results.checks.messages import CAVEAT
from pymc_capture.results.checks.verdicts import with_status
from pymc_capture.results.intervals import METHODS, default_method, size_interval

_WIDTH = 88


def size_text(value: float) -> str:
    return f"{value:,.1f}" if math.isfinite(value) else "unbounded"


def headline(
    estimate: Estimate, level: float = 0.95, method: str | None = None
) -> tuple[list[tuple[str, str]], list[str]]:
    """The labelled figures that open a report, and all its warnings."""
    name, notes = estimate.size_name, list(estimate.notes)
    N, se = estimate.values[name], estimate.standard_error(name)
    lines = [(f"Population size {name}", size_text(N))]
    if not estimate.size_is_fixed:
        method = method or default_method(estimate, name)
        (lower, upper), more = size_interval(estimate, level, method)
        span = f"{size_text(lower)} to {size_text(upper)} ({METHODS[method]})"
        span = "none (see the warning)" if math.isnan(lower) else span
        notes += more
        lines.append((f"{level * 100:g}% interval", span))
        lines.append(("Standard error", "none" if math.isnan(se) else size_text(se)))
    lines.append(("Seen", f"{estimate.seen:,.0f} ({estimate.seen / N:.0%} of {name})"))
    return lines, notes


def parameter_table(estimate: Estimate) -> pd.DataFrame:
    """The parameters as text. A coefficient that the data do not determine shows no number."""
    rows = {}
    for name, value in list(estimate.values.items())[1:]:
        se = estimate.standard_error(name)
        is_finite = math.isfinite(estimate.links[name].forward(value))
        shown = "undetermined" if name in estimate.undetermined and is_finite else f"{value:.4g}"
        rows[name] = shown, "" if math.isnan(se) else f"{se:.3g}"
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=["estimate", "std. error"])


def model_lines(estimate: Estimate, description: Description) -> list[str]:
    line = f"Fitted by {estimate.method}"
    if not math.isnan(estimate.loglik):
        line += f": log-likelihood {estimate.loglik:,.2f}, AIC {estimate.aic:,.2f}"
    return [f"Model: {description.title}", *description.details, f"{line}."]


def failures(checks: pd.DataFrame) -> list[tuple[str, str]]:
    """A label and a message for each failed check."""
    lines = []
    for name in with_status(checks, "fail"):
        _, pvalue, message = checks.loc[name]
        evidence = f" (p = {pvalue:.1g})" if pvalue > 1e-99 else ""
        lines.append((f"Failed check, {name}{evidence}:", message))
    return lines


def check_summary(checks: pd.DataFrame) -> list[str]:
    labels = {"fail": "Failed", "pass": "Passed", "not tested": "Not tested"}
    names = {label: with_status(checks, status) for status, label in labels.items()}
    parts = [f"{label}: {', '.join(own)}." for label, own in names.items() if own]
    return [" ".join(["Checks.", *parts]), CAVEAT]


def text_report(
    estimate: Estimate,
    description: Description,
    checks: pd.DataFrame,
    level: float,
    method: str | None,
    cautions: Sequence[str] | None,
) -> str:
    """``cautions`` join the estimate's own warnings. With None, all warnings are left out."""
    figures, notes = headline(estimate, level, method)
    width = max(len(label) for label, _ in figures)
    blocks = ["\n".join(f"{label:<{width}}   {text}" for label, text in figures)]
    blocks.append(_wrapped([f"{label} {text}" for label, text in failures(checks)]))
    blocks.append(_wrapped(model_lines(estimate, description)))
    if len(estimate.values) > 1:
        blocks += [_table(parameter_table(estimate)), _wrapped(description.legend)]
    blocks += [f"{_wrapped([title])}\n{_table(table)}" for title, table in description.tables]
    blocks.append(_wrapped(check_summary(checks)))
    if cautions is not None:
        blocks.append(_wrapped([f"Warning: {note}" for note in [*notes, *cautions]]))
    return "\n\n".join(block for block in blocks if block)


def _table(table: pd.DataFrame) -> str:
    text = table.to_string(col_space=12, float_format="{:.4g}".format, na_rep="")
    return "\n".join(line.rstrip() for line in text.splitlines())


def _wrapped(paragraphs: Sequence[str]) -> str:
    return "\n".join(
        textwrap.fill(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        for text in paragraphs
    )
