"""Describe the checks of a result. ``whose`` is empty, or such as " of the leading model"."""

import math

import pandas as pd

from pymc_capture.report.blocks import (
    Alerts,
    Block,
    Paragraphs,
    WordTable,
)
from pymc_capture.results.checks.messages import CAVEAT
from pymc_capture.results.checks.verdicts import with_status


def failed_checks(checks: pd.DataFrame, whose: str = "") -> Alerts:
    rows = []
    for name in with_status(checks, "fail"):
        _, pvalue, message = checks.loc[name]
        evidence = f" (p = {pvalue:.1g})" if pvalue > 1e-99 else ""
        rows.append((f"Failed check{whose}, {name}{evidence}:", message))
    return Alerts(rows)


def check_summary(checks: pd.DataFrame, whose: str = "") -> str:
    """One line that names the checks that failed, passed and were not made."""
    parts = [f"Checks{whose}."]
    for status, label in {"fail": "Failed", "pass": "Passed", "not tested": "Not tested"}.items():
        if names := with_status(checks, status):
            parts.append(f"{label}: {', '.join(names)}.")
    return " ".join(parts)


def every_check(checks: pd.DataFrame) -> list[Block]:
    """The whole table of checks, for a page."""
    rows = [
        (name, status, "" if math.isnan(pvalue) else f"{pvalue:.2g}", message)
        for name, status, pvalue, message in checks.itertuples()
    ]
    return [WordTable("Checks:", ("", "status", "p", "meaning"), rows), Paragraphs([CAVEAT])]
