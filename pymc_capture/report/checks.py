"""Describe the checks of a result, for its report.

``checked_model`` is a phrase that says what was checked, such as " of the leading model". It is
empty for a single fit.
"""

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


def failed_checks(checks: pd.DataFrame, checked_model: str = "") -> Alerts:
    """An alert for each check that failed."""
    rows = []
    for name in with_status(checks, "fail"):
        _, pvalue, message = checks.loc[name]
        # A p-value is not shown if it is vanishingly small, or NaN because the check has none.
        evidence = f" (p = {pvalue:.1g})" if pvalue > 1e-99 else ""
        rows.append((f"Failed check{checked_model}, {name}{evidence}:", message))
    return Alerts(rows)


def check_summary(checks: pd.DataFrame, checked_model: str = "") -> str:
    """One line that names the checks that failed, passed and were not made."""
    sentences = [f"Checks{checked_model}."]
    for status, label in {"fail": "Failed", "pass": "Passed", "not tested": "Not tested"}.items():
        if names := with_status(checks, status):
            sentences.append(f"{label}: {', '.join(names)}.")
    return " ".join(sentences)


def every_check(checks: pd.DataFrame) -> list[Block]:
    """The whole table of checks, for a page."""
    rows = [
        (name, status, "" if math.isnan(pvalue) else f"{pvalue:.2g}", message)
        for name, status, pvalue, message in checks.itertuples()
    ]
    return [WordTable("Checks:", ("", "status", "p", "meaning"), rows), Paragraphs([CAVEAT])]
