"""Describe the table of ``fit_each``."""

import math

import pandas as pd

from pymc_capture.estimation.each.groups import group_names
from pymc_capture.estimation.weighed import whole_size
from pymc_capture.report.blocks import Block, Paragraphs, Report, Table
from pymc_capture.report.fit import size_text


def describe_each(groups: pd.DataFrame, level: float, verdicts: bool = True) -> Report:
    """The table, and then a paragraph for each group that has a verdict or no estimate."""
    title = f"Population size N of each group, with its {level * 100:g}% interval"
    shown = groups[["N", "se", "lower", "upper"]].map(
        lambda x: "" if math.isnan(x) else size_text(x)
    )
    shown.insert(0, "seen", _catches(groups))
    if "verdict" in groups:
        shown["plausible range"] = _spans(groups["plausible_lower"], groups["plausible_upper"])
    if groups["failed"].any():
        shown["failed checks"] = groups["failed"]
    blocks: list[Block] = [Paragraphs([title]), Table(shown)]
    if verdicts and "verdict" in groups:
        lines = zip(group_names(groups.index), groups["verdict"], strict=True)
        blocks += [Paragraphs([f"{name}: {verdict}"]) for name, verdict in lines if verdict]
    return Report([*blocks, *(Paragraphs([line]) for line in problems(groups))])


def problems(groups: pd.DataFrame) -> list[str]:
    """A line for each group that has no estimate, with the reason."""
    lines = zip(group_names(groups.index), groups["problem"], strict=True)
    return [f"No estimate for {name}: {problem}" for name, problem in lines if problem]


def sizes_table(groups: pd.DataFrame, level: float) -> Table:
    """The groups in whole numbers. One with no estimate still shows its catch."""
    shown = {
        "seen": _catches(groups),
        "estimate": ["none" if math.isnan(N) else whole_size(N) for N in groups["N"]],
        f"{level * 100:g}% limits": _spans(groups["lower"], groups["upper"]),
    }
    if "verdict" in groups:
        shown["plausible"] = _spans(groups["plausible_lower"], groups["plausible_upper"])
    return Table(pd.DataFrame(shown, groups.index))


def _catches(groups: pd.DataFrame) -> list[str]:
    return ["" if n is pd.NA else f"{n:,}" for n in groups["n"]]


def _spans(lower: pd.Series, upper: pd.Series) -> list[str]:
    pairs = zip(lower, upper, strict=True)
    return ["" if math.isnan(a) else f"{whole_size(a)} to {whole_size(b)}" for a, b in pairs]
