"""The one-page report: the estimate, its assumptions, its checks, and how to reproduce it."""

import base64
import io
import math
import platform
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from html import escape
from importlib.metadata import version
from typing import Any

from matplotlib.figure import Figure

import pymc_capture as pc
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.results import html
from pymc_capture.results.checks.messages import CAVEAT
from pymc_capture.results.fit import Fit
from pymc_capture.results.report import headline
from pymc_capture.results.rows import RowFit

_PACKAGES = ("pymc-capture", "numpy", "scipy", "pandas", "numba", "formulaic", "pymc", "arviz")
_MOST_COVARIATES = 4
_CLOSED = (
    "The population is closed: nobody was born, died, arrived or left during the study.",
    "Every record is matched to the right individual. Lost marks or missed matches make N too "
    "high.",
    "Individuals are caught independently of one another.",
)
_PLOTS = {
    "plot_rootogram": "Bars that end near 0 mean that the model fits that number of captures.",
    "plot_residuals": "Under a right model, about 95% of the residuals lie in the band.",
    "plot_hazard": "How captures built up over the study.",
    "plot_classes": "The fitted chance of capture.",
    "plot_depletion": "Catches of new animals fall as fewer are left, and would end at N.",
    "plot_recaptures": "The share of marked animals rises as more are marked, at a rate of 1 / N.",
}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 52rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2rem; border-bottom: 1px solid #ccc; font-size: 1.2rem }
table { border-collapse: collapse; display: block; overflow-x: auto; overflow-wrap: normal }
th, td { padding: .2rem 1.2rem .2rem 0; text-align: right; font-variant-numeric: tabular-nums }
tbody th { text-align: left; font-weight: 500 }
.checks td, .checks th { vertical-align: top; white-space: nowrap }
.checks .words { text-align: left; white-space: normal; min-width: 16rem }
.headline tr:first-child { font-size: 1.5rem }
figure { margin: 1.5rem 0; break-inside: avoid }
img { max-width: 100%; width: 40rem }
figcaption { color: #555; font-size: .9rem }
pre { background: #f4f4f4; padding: .7rem; white-space: pre-wrap }
"""


def page(
    fit: Fit,
    level: float,
    method: str | None,
    *,
    notes: Sequence[str],
    tables: Sequence[tuple[str, Any, str]],
    idata: Any,
    command: str,
) -> str:
    """``tables`` holds further sections, each a title, a DataFrame and a remark."""
    with warnings.catch_warnings():
        # The notes already hold the fit's warnings, and a missing glyph is no reason to stop.
        warnings.simplefilter("ignore", UserWarning)
        checks = _checks(fit) + "".join(_figures(fit, level, idata))
    sections = {
        "What this estimate assumes": assumed(fit.description.assumptions),
        "Model": html.model_section(fit.estimate, fit.description),
        **{title: html.table(frame) + html.paragraphs([remark]) for title, frame, remark in tables},
        "Checks": checks,
    }
    figures = html.figures(headline(fit.estimate, level, method)[0])
    opening = f"{figures}{html.failures(fit.checks())}{html.warning_boxes(notes)}"
    return document(opening, sections, command)


def each_page(
    result: Any, title: str, shown: Any, problems: Sequence[str], notes: Sequence[str], command: str
) -> str:
    """Of the table of ``fit_each``. ``shown`` is that table as text."""
    sections = {}
    with suppress(DataError):  # There may be too many groups.
        plot, height = partial(pc.plot_forest, result), 1.3 + 0.25 * len(result)
        sections["The groups"] = figure(plot, "An arrow is an unbounded limit.", height)
    apart = "Each group is a population of its own, and no individual belongs to two."
    sections["What these estimates assume"] = assumed([apart])
    opening = html.paragraphs([f"{title}."]) + html.table(shown) + html.paragraphs(problems)
    return document(opening + html.warning_boxes(notes), sections, command)


def assumed(texts: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in (*_CLOSED, *texts))}</ul>"


def document(opening: str, sections: dict[str, str], command: str) -> str:
    versions = [f"Python {platform.python_version()}", *(f"{p} {version(p)}" for p in _PACKAGES)]
    again = f"<pre>{escape(command)}</pre>{html.paragraphs([', '.join(versions)])}"
    sections = sections | {"To reproduce it": again}
    body = "\n".join(f"<h2>{escape(title)}</h2>\n{content}" for title, content in sections.items())
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">\n"
        f"<title>Population size estimate</title><style>{_STYLE}</style></head><body>\n"
        f"<h1>Population size estimate</h1>\n{opening}\n{body}\n</body></html>\n"
    )


def figure(plot: Callable, caption: str, height: float, width: float = 7.2) -> str:
    drawing, picture = Figure(figsize=(width, height), layout="constrained"), io.BytesIO()
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of a missing glyph
        plot(ax=drawing.subplots())
        drawing.savefig(picture, format="png", dpi=150, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    image = f'<img src="{source}" alt="{escape(caption)}">'
    return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"


def _checks(fit: Fit) -> str:
    row = '<tr><th>{}</th><td>{}</td><td>{}</td><td class="words">{}</td></tr>'
    rows = [
        row.format(name, status, "" if math.isnan(pvalue) else f"{pvalue:.2g}", escape(message))
        for name, status, pvalue, message in fit.checks().itertuples()
    ]
    head = '<tr><th></th><th>status</th><th>p</th><th class="words">meaning</th></tr>'
    table = f'<table class="checks"><thead>{head}</thead><tbody>{"".join(rows)}</tbody></table>'
    return table + html.paragraphs([CAVEAT])


def _figures(fit: Any, level: float, idata: Any) -> Iterator[str]:
    profile = "Every N whose curve lies below the dashed line is in the interval."
    plots: dict[str, Callable] = {profile: partial(pc.plot_profile, fit, level)}
    if idata is not None:
        plots["The likelihood and the posterior."] = partial(pc.plot_cross_check, fit, idata, level)
    plots |= {caption: partial(getattr(pc, name), fit) for name, caption in _PLOTS.items()}
    for name in (
        fit.specification.rows.columns[:_MOST_COVARIATES] if isinstance(fit, RowFit) else ()
    ):
        seen = f"The chance of being seen at all, by {name}, with other covariates held typical."
        spread = f"The distribution of {name}, as seen and corrected for who gets caught."
        plots[seen] = partial(pc.plot_detection, fit, name, level)
        plots[spread] = partial(pc.plot_covariate, fit, name)
    for caption, plot in plots.items():
        with suppress(DataError, EstimationError):  # Each plot refuses the fits that lack it.
            yield figure(plot, caption, 3.6, 6.4)
