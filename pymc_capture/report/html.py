"""Render a report as HTML, for a notebook or as a page.

All text is escaped, because much of it comes from the user's data.
"""

import base64
import platform
from collections.abc import Iterable, Sequence
from html import escape
from importlib.metadata import version
from typing import assert_never

from pymc_capture.report.blocks import (
    Alerts,
    Block,
    Bullets,
    Code,
    Conclusion,
    Heading,
    Headline,
    Paragraphs,
    Picture,
    Report,
    Table,
    WordTable,
)

UNTITLED = Heading("Population size estimate")
_PACKAGES = ("pymc-capture", "numpy", "scipy", "pandas", "numba", "formulaic", "pymc", "arviz")
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 52rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { line-height: 1.2; margin-bottom: .4rem }
h2 { margin-top: 2rem; border-bottom: 1px solid #ccc; font-size: 1.2rem; break-after: avoid }
.facts { color: #555; margin-top: 0 }
.facts span { display: inline-block; margin-right: 1.5rem }
.conclusion { border-left: 4px solid #0072B2; background: #f1f7fb; padding: .1rem 1rem;
              font-size: 1.1rem }
table { border-collapse: collapse; display: block; overflow-x: auto; overflow-wrap: normal }
th, td { padding: .2rem 1.2rem .2rem 0; text-align: right; vertical-align: top;
         font-variant-numeric: tabular-nums }
tbody th { text-align: left; font-weight: 500 }
.label { text-align: left }
.checks td, .checks th { white-space: nowrap }
.checks .words { text-align: left; white-space: normal; min-width: 16rem }
.headline tr:first-child { font-size: 1.5rem }
figure { margin: 1.5rem 0; break-inside: avoid }
img { max-width: 100%; width: 40rem }
figcaption { color: #555; font-size: .9rem }
pre { background: #f4f4f4; padding: .7rem; white-space: pre-wrap }
@media (max-width: 34rem) {
  h1 { font-size: 1.5rem }
  table { font-size: .85rem }
  th, td { padding-right: .55rem }
  .checks .words { min-width: 8rem }
  .checks td, .checks th { white-space: normal }
}
@media print {
  body { font-size: 10.5pt; max-width: none; margin: 0 }
  .conclusion { font-size: 11.5pt }
  table { display: table }
  tr, .conclusion, pre { break-inside: avoid }
  img { width: 12cm }
}
"""


def as_html(report: Report) -> str:
    """Render a report as a fragment of HTML, for a notebook."""
    return f"<div>{_render_blocks(report.blocks)}</div>"


def as_page(report: Report, command: str | None, heading: Heading = UNTITLED) -> str:
    """Render a self-contained page, which ends with any command and the versions that made it."""
    sections = {title: _render_blocks(blocks) for title, blocks in report.sections.items()}
    versions = [f"Python {platform.python_version()}", *(f"{p} {version(p)}" for p in _PACKAGES)]
    sections["To reproduce it"] = f"<pre>{escape(command)}</pre>" if command else ""
    sections["To reproduce it"] += _paragraphs([", ".join(versions)])
    facts = _fill_template("<span><b>{}</b> {}</span> ", heading.facts)
    opening = _render_blocks([*report.opening, *report.closing])
    body = "\n".join(f"<h2>{escape(title)}</h2>\n{content}" for title, content in sections.items())
    title = escape(heading.title)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">\n"
        f"<title>{title}</title><style>{_STYLE}</style></head><body>\n"
        f'<h1>{title}</h1>\n<p class="facts">{facts}</p>\n{opening}\n{body}\n</body></html>\n'
    )


def _render_blocks(blocks: Iterable[Block]) -> str:
    """Render the blocks one after another."""
    return "".join(map(_render_block, blocks))


def _render_block(block: Block) -> str:
    """Render one block as HTML."""
    # A notebook has no style sheet of ours, so the headline and the alerts carry their own styles.
    match block:
        case Headline(rows):
            row = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
            return f'<table class="headline">{_fill_template(row, rows)}</table>'
        case Alerts(rows):
            box = '<p style="border-left:4px solid #D55E00;padding-left:.7em"><b>{}</b> {}</p>'
            return _fill_template(box, rows)
        case Paragraphs(texts):
            return _paragraphs(texts)
        case Conclusion(texts):
            return f'<div class="conclusion">{_paragraphs(texts)}</div>'
        case Code(lead, text):
            return f"{_paragraphs([lead])}<pre>{escape(text)}</pre>"
        case Bullets(texts):
            return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>"
        case Table():
            return _table(block)
        case WordTable():
            return _word_table(block)
        case Picture(png, caption):
            source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
            image = f'<img src="{source}" alt="{escape(caption)}">'
            return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"
    assert_never(block)


def _fill_template(template: str, rows: Iterable[Sequence[str]]) -> str:
    """Fill in the template once for each row, with its cells escaped."""
    return "".join(template.format(*map(escape, row)) for row in rows)


def _paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts if text)


def _table(table: Table) -> str:
    # pandas would give the names of the labels a row of their own.
    frame = table.frame.rename_axis([None] * table.frame.index.nlevels)
    cells = frame.to_html(border=0, na_rep="", float_format=_number_text, escape=True)
    for name in table.frame.index.names:
        cells = cells.replace("<th></th>", f'<th class="label">{escape(str(name or ""))}</th>', 1)
    return _paragraphs([table.title]) + cells + _paragraphs([" ".join(table.legend)])


def _number_text(value: float) -> str:
    """Format a table's cell: a large number to one decimal, and others to four digits."""
    return f"{value:,.1f}" if 100 <= abs(value) < 1e12 else f"{value:.4g}"


def _word_table(table: WordTable) -> str:
    middle = len(table.head) - 2  # the number of columns between the first and the last
    first = "<td>{}</td>" if table.head[0] else "<th>{}</th>"
    head_row = "<tr>" + "<th>{}</th>" * (1 + middle) + '<th class="words">{}</th></tr>'
    body_row = "<tr>" + first + "<td>{}</td>" * middle + '<td class="words">{}</td></tr>'
    head, body = _fill_template(head_row, [table.head]), _fill_template(body_row, table.rows)
    return f'<table class="checks"><thead>{head}</thead><tbody>{body}</tbody></table>'
