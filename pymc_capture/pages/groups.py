"""The page of --each, which has a separate estimate for each site, year or species."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import pandas as pd

import pymc_capture as pc
from pymc_capture.errors import DataError
from pymc_capture.estimation.allowance import allowance_for
from pymc_capture.estimation.description import READING
from pymc_capture.estimation.each.description import describe_each, sizes_table
from pymc_capture.estimation.each.fitting import GroupFits, Settings
from pymc_capture.estimation.each.groups import group_names
from pymc_capture.estimation.result import PopulationEstimate, verdict_at
from pymc_capture.estimation.weighed import whole_size
from pymc_capture.pages import methods
from pymc_capture.pages.estimate import of_an_estimate
from pymc_capture.pages.opening import DETAIL, MEANING_OF_N, assumptions, between
from pymc_capture.report.blocks import Block, Conclusion, Report, warning_alerts
from pymc_capture.report.style import picture
from pymc_capture.results.fit import Fit

_APART = "Each group is a population of its own, and no individual belongs to two."
_MOST_NAMED = 4  # More groups than this are left to their table.


def groups_page(
    fits: GroupFits, settings: Settings, notes: Sequence[str], reading: Sequence[Block] = ()
) -> Report:
    """Describe the groups: the conclusion and their table, then the detail.

    ``reading`` says how the columns were read.
    """
    table, level = fits.table, settings.level
    described, assumed = [], []
    for result in fits.results:
        if isinstance(result, PopulationEstimate):
            allowance = allowance_for(result.records, level, settings.allowance)
            described.append(methods.estimate_methods(result, level, allowance))
            assumed += of_an_estimate(result)
        elif isinstance(result, Fit):
            described.append(methods.fit_methods(result, level, settings.interval))
            assumed += result.description.assumptions
    sentences = max(described, key=len)  # Only some groups may have had losses or blanks.
    sentences.append(f"The groups of {methods.listed(table.index.names)} were analysed separately.")
    if fits.total is not None:
        sentences.append("The total's interval combines the groups' (Zou and Donner, 2008).")

    overview: list[Block] = [sizes_table(table, level)]
    with suppress(DataError):  # There may be too many groups to plot.
        caption = "Each group's estimate and interval. An arrow means that it has no upper limit."
        overview.append(picture(partial(pc.plot_forest, table), caption, 1.3 + 0.25 * len(table)))
    sections: dict[str, Sequence[Block]] = {"The groups": overview}
    sections[DETAIL] = describe_each(table, level, verdicts=len(fits.results) > _MOST_NAMED).blocks
    if reading:
        sections[READING] = reading
    sections["What these estimates assume"] = assumptions(_APART, *assumed)
    sections[methods.TITLE] = methods.methods_section(sentences)
    return Report(
        [Conclusion(_conclusion(fits, settings)), MEANING_OF_N], sections, [warning_alerts(notes)]
    )


def _conclusion(fits: GroupFits, settings: Settings) -> list[str]:
    """A paragraph on each of a few groups, and then on the whole."""
    groups = fits.table.iloc[: len(fits.results)]
    names = group_names(groups.index)
    lacking = groups["N"].isna()
    paragraphs = []
    if len(groups) <= _MOST_NAMED:
        for name, result, (_, row) in zip(names, fits.results, groups.iterrows(), strict=True):
            if isinstance(result, PopulationEstimate):
                words = verdict_at(result, settings.level, settings.allowance)
                paragraphs.append(
                    f"{name}: the population size {words} The study recorded {result.n:,}."
                )
            elif result is not None:
                paragraphs.append(f"{name}: {_in_words(row, settings.level)}")
    if (total := fits.total) is not None:
        paragraphs.append(f"All groups together: {_in_words(total, settings.level)}")
    else:
        paragraphs.append(
            f"The table below has an estimate for {(~lacking).sum():,} of the {len(groups):,} "
            "groups. There is no total: the warning says why."
        )
    if lacking.any():
        catches = [
            name + ("" if pd.isna(n) else f" ({n:,} caught)")
            for name, n, has_none in zip(names, groups["n"], lacking, strict=True)
            if has_none
        ]
        paragraphs.append(f"There is no estimate for {_some(catches)}. A catch is only a minimum.")
    failed = groups["failed"].str.replace("boundary", "").str.strip(", ") != ""
    if failed.any():
        paragraphs.append(
            f"Do not rely on the limits for {_some(group_names(groups.index[failed]))}: the data "
            "there do not behave as the model assumes."
        )
    return paragraphs


def _in_words(row: pd.Series, level: float) -> str:
    text = f"the population is about {whole_size(row['N'])}"
    if not pd.isna(row["lower"]):
        text += f", and with {level * 100:g}% confidence {between(row['lower'], row['upper'])}"
    return f"{text}. The study recorded {row['n']:,}."


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return methods.listed([*names[:_MOST_NAMED], f"{more:,} more"] if more > 0 else names)
