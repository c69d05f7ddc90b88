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
    """Running text, with one string for each paragraph."""

    texts: Sequence[str]


@dataclass(frozen=True)
class Bullets:
    """A bulleted list."""

    texts: Sequence[str]


@dataclass(frozen=True)
class Conclusion:
    """The plain sentences with which a page opens, a string for each paragraph."""

    texts: Sequence[str]


@dataclass(frozen=True)
class Code:
    """A call or a command to copy, which is never wrapped, under a line that introduces it."""

    lead: str
    text: str


@dataclass(frozen=True)
class Table:
    """A table of numbers. ``number_format`` and ``column_width`` apply to plain text."""

    frame: pd.DataFrame
    title: str = ""
    legend: Sequence[str] = ()  # sentences to print under the table
    number_format: str = "{:.4g}"
    column_width: int = 0  # the least width, in characters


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


Block = Headline | Alerts | Paragraphs | Conclusion | Bullets | Code | Table | WordTable | Picture


@dataclass(frozen=True)
class Report:
    """A whole report: the main result, the sections that support it, and any closing warnings.

    Only an HTML page shows the sections' titles. A page is long, so it also moves the closing up to
    follow the opening, where it will not be missed.
    """

    opening: Sequence[Block] = ()
    sections: Mapping[str, Sequence[Block]] = field(default_factory=dict)  # by title
    closing: Sequence[Block] = ()

    @property
    def blocks(self) -> list[Block]:
        """All the blocks in order, without the sections' titles."""
        inner = [block for blocks in self.sections.values() for block in blocks]
        return [*self.opening, *inner, *self.closing]


@dataclass(frozen=True)
class Heading:
    """What stands at the top of a page: its title, and facts such as the file and the dates."""

    title: str
    facts: Sequence[tuple[str, str]] = ()


def warning_alerts(notes: Sequence[str]) -> Alerts:
    """A block that shows each note as a warning."""
    return Alerts([("Warning:", note) for note in notes])
