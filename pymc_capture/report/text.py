"""Render a report as plain text."""

import textwrap
from collections.abc import Iterable
from typing import assert_never

from pymc_capture.report.blocks import (
    Alerts,
    Block,
    Bullets,
    Code,
    Conclusion,
    Headline,
    Paragraphs,
    Picture,
    Report,
    Table,
    WordTable,
)

_WIDTH = 88


def as_text(report: Report) -> str:
    """Render a report as plain text, with a blank line between its blocks."""
    return "\n\n".join(text for text in map(_render_block, report.blocks) if text)


def _render_block(block: Block) -> str:
    """Render one block as plain text."""
    match block:
        case Headline(rows):
            width = max(len(label) for label, _ in rows)
            return "\n".join(f"{label:<{width}}   {text}" for label, text in rows)
        case Alerts(rows):
            return _wrapped(f"{label} {text}" for label, text in rows)
        case Code(lead, text):
            return f"{_wrapped([lead])}\n  {text}"
        case Paragraphs(texts) | Conclusion(texts):
            return _wrapped(texts)
        case Bullets(texts):
            return _wrapped(f"- {text}" for text in texts)
        case Table():
            return _table(block)
        case WordTable():
            return _word_table(block)
        case Picture():
            return _wrapped([block.caption])
    assert_never(block)


def _wrapped(paragraphs: Iterable[str]) -> str:
    """Wrap each paragraph to the report's width, and indent all but its first line."""
    return "\n".join(
        textwrap.fill(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        for text in paragraphs
    )


def _table(table: Table) -> str:
    text = table.frame.to_string(
        col_space=table.column_width, float_format=table.number_format.format, na_rep=""
    )
    lines = [_wrapped([table.title])] if table.title else []
    lines += [line.rstrip() for line in text.splitlines()]
    if table.legend:
        lines += ["", _wrapped(table.legend)]
    return "\n".join(lines)


def _word_table(table: WordTable) -> str:
    """Align the leading columns to the right, and wrap the last column beside them."""
    rows = [table.head, *table.rows]
    widths = [max(len(row[i]) for row in rows) for i in range(len(table.head) - 1)]
    lines = [table.title]
    for *cells, words in rows:
        start = "".join(f"{cell:>{width}}  " for cell, width in zip(cells, widths, strict=True))
        hanging = " " * (len(start) + 2)
        lines.append(textwrap.fill(words, _WIDTH, initial_indent=start, subsequent_indent=hanging))
    return "\n".join(lines)
