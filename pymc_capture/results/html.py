"""A fit as HTML. All text is escaped, since much of it is from users' files."""

from collections.abc import Sequence
from html import escape

import pandas as pd

from pymc_capture.contract import Description
from pymc_capture.inference.estimate import Estimate
from pymc_capture.results import report
from pymc_capture.results.report import model_lines, parameter_table


def paragraphs(texts: Sequence[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def table(frame: pd.DataFrame) -> str:
    return frame.to_html(border=0, na_rep="", float_format=_number, escape=True)


def _number(value: float) -> str:
    return f"{value:,.1f}" if 100 <= abs(value) < 1e12 else f"{value:.4g}"


def figures(lines: Sequence[tuple[str, str]]) -> str:
    cell = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
    rows = "".join(cell.format(escape(label), escape(text)) for label, text in lines)
    return f'<table class="headline">{rows}</table>'


def _box(label: str, text: str) -> str:
    style = "border-left:4px solid #D55E00;padding-left:.7em"
    return f'<p style="{style}"><b>{escape(label)}</b> {escape(text)}</p>'


def warning_boxes(notes: Sequence[str]) -> str:
    return "".join(_box("Warning:", note) for note in notes)


def failures(checks: pd.DataFrame) -> str:
    return "".join(_box(*line) for line in report.failures(checks))


def model_section(estimate: Estimate, description: Description) -> str:
    parts = [paragraphs(model_lines(estimate, description))]
    if len(estimate.values) > 1:
        parts += [table(parameter_table(estimate)), paragraphs([" ".join(description.legend)])]
    parts += [paragraphs([title]) + table(frame) for title, frame in description.tables]
    return "".join(parts)
