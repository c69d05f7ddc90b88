"""A PopulationEstimate in words that a reader outside statistics can follow."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import pandas as pd

from pymc_capture.results import html
from pymc_capture.results.html import _box
from pymc_capture.results.intervals import two_sided_quantile
from pymc_capture.results.report import _wrapped, check_summary, failures
from pymc_capture.results.values import Interval
from pymc_capture.selection.answer import Answer
from pymc_capture.selection.distribution import ALLOWANCE
from pymc_capture.selection.records import Records

_LEADING = 5


def _size(value: float) -> str:
    return f"{value:,.0f}" if math.isfinite(value) else "unbounded"


def _span(lower: float, upper: float) -> str:
    return f"{_size(lower)} to {_size(upper)}"


@dataclass(frozen=True)
class Summary:
    records: Records
    answer: Answer
    level: float
    allowance: float
    interval: Interval
    plausible: Interval
    models: pd.DataFrame
    checks: pd.DataFrame

    @property
    def figures(self) -> list[tuple[str, str]]:
        seen, N = self.records.seen, self.answer.N
        return [
            ("Population size N", _size(N)),
            (f"{self.level * 100:g}% interval", _span(*self.interval)),
            ("Plausible range", _span(*self.plausible)),
            ("Seen", f"{seen:,} ({seen / N:.0%} of N)"),
        ]

    @property
    def meaning(self) -> list[str]:
        factor = math.exp(two_sided_quantile(self.level) * self.allowance)
        source = "That allowance was set by the user."
        if self.allowance == ALLOWANCE:
            source = "That allowance comes from real tables of lists whose true size is known."
            if self.records.kind != "lists":
                source += f" It has not been calibrated for {self.records.kind}."
        return [
            self.answer.basis,
            "The plausible range is not a confidence interval. It adds an allowance for what these "
            "data cannot show: that those never seen differ from the rest, so that their number is "
            f"up to {factor:.1f} times larger or smaller than it seems. {source}",
        ]

    @property
    def notes(self) -> list[str]:
        notes = [*self.records.notes, *self.answer.notes]
        if math.isinf(self.interval.upper):
            notes.append(
                "The interval is unbounded: under some models that fit well, the data cannot rule "
                "out any N, however large. Quote the lower limit, and treat N with caution."
            )
        return notes

    @property
    def leading(self) -> list[tuple[str, str, str, str]]:
        """The weight, N, limits and name of each leading model."""
        models, rows = self.models[self.models["weight"] > 0].head(_LEADING), []
        titles = self.answer.candidates.titles(len(models))
        for row, title in zip(models.to_dict("records"), titles, strict=True):
            weight = f"{row['weight']:.1%}" if row["weight"] >= 0.001 else "<0.1%"
            rows.append((weight, _size(row["N"]), _span(row["lower"], row["upper"]), title))
        return rows

    @property
    def legend(self) -> list[str]:
        sentences, count = [], (self.models["problem"] != "").sum()
        if self.records.kind == "lists" and any(":" in row[-1] for row in self.leading):
            sentences.append("A colon joins lists that the model lets depend on one another.")
        if count:
            sentences.append(
                f"Left out for want of a usable estimate: {count:,} of the {len(self.models):,} "
                "models tried. The full table of models gives each reason."
            )
        return [" ".join(sentences)] if sentences else []

    @property
    def failed(self) -> list[tuple[str, str]]:
        whose = " of the leading model" if self.answer.checks is None else ""
        return [(label.replace(",", f"{whose},", 1), text) for label, text in failures(self.checks)]

    @property
    def checked(self) -> list[str]:
        first, *rest = check_summary(self.checks)
        if self.answer.checks is None:
            first = first.replace("Checks.", "Checks of the leading model.", 1)
        return [first, *rest]

    def text(self, warnings: bool) -> str:
        rows = [("weight", "N", "95% interval", "model"), *self.leading]
        widths = [max(len(row[i]) for row in rows) for i in range(3)]
        lines = []
        for *numbers, name in rows:
            start = "".join(f"{x:>{width}}  " for x, width in zip(numbers, widths, strict=True))
            hanging = " " * (len(start) + 2)
            lines.append(textwrap.fill(name, 88, initial_indent=start, subsequent_indent=hanging))
        blocks = [
            "\n".join(f"{label:<20}{text}" for label, text in self.figures),
            _wrapped([f"{label} {text}" for label, text in self.failed]),
            _wrapped([f"Warning: {note}" for note in self.notes if warnings]),
            *(_wrapped([paragraph]) for paragraph in self.meaning),
            "\n".join(["Leading models:", *lines]),
            _wrapped(self.legend),
            _wrapped(self.checked),
        ]
        return "\n\n".join(block for block in blocks if block)

    def opening_html(self, notes: Sequence[str]) -> str:
        alerts = "".join(_box(*line) for line in self.failed) + html.warning_boxes(notes)
        return html.figures(self.figures) + alerts + html.paragraphs(self.meaning)

    def models_html(self) -> str:
        line = '<tr><{0}>{1}</{0}><{0}>{2}</{0}><{0}>{3}</{0}><{0} class="words">{4}</{0}></tr>'
        head = line.format("th", "weight", "N", "95% interval", "model")
        body = "".join(line.format("td", *map(escape, row)) for row in self.leading)
        table = f'<table class="checks"><thead>{head}</thead><tbody>{body}</tbody></table>'
        return table + html.paragraphs(self.legend)

    def as_html(self) -> str:
        checks = html.paragraphs(self.checked)
        return f"<div>{self.opening_html(self.notes)}{self.models_html()}{checks}</div>"


def holdout_table(holdout: pd.DataFrame) -> pd.DataFrame:
    """As text."""
    rows = []
    for row in holdout.to_dict("records"):
        cells = ["", "", "", "no estimate"]
        if not row["problem"]:
            place = "in the interval" if row["in_interval"] else "in the range"
            spans = [_span(row[f"{own}lower"], row[f"{own}upper"]) for own in ("", "plausible_")]
            cells = [_size(row["N"]), *spans, place if row["in_range"] else "outside both"]
        rows.append([_size(row["truth"]), *cells])
    columns = ["true size", "N", "interval", "plausible range", "the truth is"]
    return pd.DataFrame(rows, list(holdout.index), columns)
