"""The one-page report of the command ``estimate``."""

import base64
import io
import platform
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from html import escape
from importlib.metadata import version
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import pymc_capture as pc
from pymc_capture.cli.page import _CLOSED, _PACKAGES, _STYLE, _checks
from pymc_capture.results import html
from pymc_capture.selection.summary import Summary, holdout_table

_REACHABLE = "Everyone had some chance of being seen. A group that had none is not counted."
_MODELS = "What each leading model says by itself, with its weight. The top row is the result."
_OVERLAPS = "Each bar counts those who were seen where its dots are black, and nowhere else."
_ALLOWANCE = "How the range grows with the allowance. At 0 it is the interval."
_HOLDOUT = (
    "Each list was taken as a population of known size, and estimated from the other lists in the "
    "same way."
)


def page(
    result: Any, summary: Summary, notes: Sequence[str], holdout: pd.DataFrame | None, command: str
) -> str:
    """``notes`` are all the warnings, those of reading the file among them."""
    records, sections = summary.records, {}
    forest = _figure(partial(pc.plot_models, result), _MODELS, 4.2)
    sections["Leading models"] = summary.models_html() + forest
    sections["Checks"] = html.paragraphs(summary.checked[:1]) + _checks(result)
    if records.kind != "counts":
        height = 3 + 0.2 * min(len(records.columns), 30)
        sections["Overlaps"] = _figure(partial(pc.plot_overlaps, result), _OVERLAPS, height)
    allowance = partial(pc.plot_allowance, result, summary.level, summary.allowance)
    sections["The allowance"] = _figure(allowance, _ALLOWANCE, 3.6)
    if holdout is not None:
        table = html.table(holdout_table(holdout))
        sections["A test on these lists"] = html.paragraphs([_HOLDOUT]) + table
    items = "".join(f"<li>{escape(text)}</li>" for text in (*_CLOSED, _REACHABLE))
    sections["What this estimate assumes"] = f"<ul>{items}</ul>"
    versions = [f"Python {platform.python_version()}", *(f"{p} {version(p)}" for p in _PACKAGES)]
    sections["To reproduce it"] = (
        f"<pre>{escape(command)}</pre>{html.paragraphs([', '.join(versions)])}"
    )
    body = "\n".join(f"<h2>{title}</h2>\n{content}" for title, content in sections.items())
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">\n"
        f"<title>Population size estimate</title><style>{_STYLE}</style></head><body>\n"
        f"<h1>Population size estimate</h1>\n{summary.opening_html(notes)}\n"
        f"{body}\n</body></html>\n"
    )


def _figure(plot: Callable, caption: str, height: float) -> str:
    figure, picture = Figure(figsize=(7.2, height), layout="constrained"), io.BytesIO()
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of a missing glyph
        plot(ax=figure.subplots())
        figure.savefig(picture, format="png", dpi=150, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    image = f'<img src="{source}" alt="{escape(caption)}">'
    return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"
