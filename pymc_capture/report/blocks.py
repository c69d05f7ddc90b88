"""What a report is made of. A result is described once, in these blocks, and then rendered."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Headline:
    """The figures that open a report, each with its label."""

    rows: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Alerts:
    """Warnings or failed checks, each with its label."""

    rows: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Paragraphs:
    texts: Sequence[str]


@dataclass(frozen=True)
class Bullets:
    texts: Sequence[str]


@dataclass(frozen=True)
class Table:
    """A table of numbers. ``number_format`` and ``column_width`` apply to plain text."""

    frame: pd.DataFrame
    title: str = ""
    legend: Sequence[str] = ()
    number_format: str = "{:.4g}"
    column_width: int = 0


@dataclass(frozen=True)
class WordTable:
    """A table whose last column holds words, which may wrap.

    Only plain text shows the ``title``, since a page has a heading there.
    """

    title: str
    head: Sequence[str]  # An empty first cell makes the first column the rows' labels.
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Picture:
    """A plot. Plain text shows its caption alone."""

    png: bytes
    caption: str


Block = Headline | Alerts | Paragraphs | Bullets | Table | WordTable | Picture


@dataclass(frozen=True)
class Report:
    """The answer, the sections that support it, and any closing warnings.

    Only a page shows the sections' titles. It is long, so it moves the closing up to the answer.
    """

    opening: Sequence[Block] = ()
    sections: Mapping[str, Sequence[Block]] = field(default_factory=dict)
    closing: Sequence[Block] = ()

    @property
    def blocks(self) -> list[Block]:
        inner = [block for blocks in self.sections.values() for block in blocks]
        return [*self.opening, *inner, *self.closing]


def warning_alerts(notes: Sequence[str]) -> Alerts:
    return Alerts([("Warning:", note) for note in notes])
