"""The one-page report of the command ``estimate``."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

import pymc_capture as pc
from pymc_capture.cli.page import _checks, assumed, document, figure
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
    forest = figure(partial(pc.plot_models, result), _MODELS, 4.2)
    sections["Leading models"] = summary.models_html() + forest
    sections["Checks"] = html.paragraphs(summary.checked[:1]) + _checks(result)
    if records.kind != "counts":
        height = 3 + 0.2 * min(len(records.columns), 30)
        sections["Overlaps"] = figure(partial(pc.plot_overlaps, result), _OVERLAPS, height)
    allowance = partial(pc.plot_allowance, result, summary.level, summary.allowance)
    sections["The allowance"] = figure(allowance, _ALLOWANCE, 3.6)
    if holdout is not None:
        table = html.table(holdout_table(holdout))
        sections["A test on these lists"] = html.paragraphs([_HOLDOUT]) + table
    sections["What this estimate assumes"] = assumed([_REACHABLE])
    return document(summary.opening_html(notes), sections, command)
