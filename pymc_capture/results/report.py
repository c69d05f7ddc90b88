"""A fit as plain text: N and its interval first, then the parameters, then any warning."""

import math
import textwrap
from collections.abc import Sequence

import pandas as pd

from pymc_capture.contract import Description
from pymc_capture.errors import EstimationError
from pymc_capture.inference.estimate import Estimate
from pymc_capture.results.intervals import METHODS, default_method, find_interval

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
        try:
            (lower, upper), more = find_interval(estimate, name, level, method, "two-sided")
            span = f"{size_text(lower)} to {size_text(upper)} ({METHODS[method]})"
        except EstimationError as error:
            span, more = "none (see the warning)", [str(error)]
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


def text_report(
    estimate: Estimate,
    description: Description,
    level: float,
    method: str | None,
    cautions: Sequence[str] | None,
) -> str:
    """``cautions`` join the estimate's own warnings. With None, all warnings are left out."""
    figures, notes = headline(estimate, level, method)
    width = max(len(label) for label, _ in figures)
    blocks = ["\n".join(f"{label:<{width}}   {text}" for label, text in figures)]
    blocks.append(_wrapped(model_lines(estimate, description)))
    if len(estimate.values) > 1:
        blocks += [_table(parameter_table(estimate)), _wrapped(description.legend)]
    blocks += [f"{_wrapped([title])}\n{_table(table)}" for title, table in description.tables]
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
