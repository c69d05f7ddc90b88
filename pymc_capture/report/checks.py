"""Describe the checks of a result, for its report."""

import math

import pandas as pd

from pymc_capture.report.blocks import (
    Alerts,
    Block,
    Paragraphs,
    WordTable,
)
from pymc_capture.results.checks.messages import CAVEAT
from pymc_capture.results.checks.verdicts import failures_by_cause, with_status


def failed_checks(checks: pd.DataFrame) -> Alerts:
    """An alert for each likely cause of the failed checks."""
    rows = []
    for names in failures_by_cause(checks):
        _, pvalue, message = checks.loc[names[0]]
        # A p-value is not shown if it is vanishingly small, or NaN because the check has none.
        evidence = f" (p = {pvalue:.1g})" if pvalue > 1e-99 else ""
        if others := names[1:]:
            message += f" The same fault can explain why {_listed(others)} failed too."
        rows.append((f"Failed check, {names[0]}{evidence}:", message))
    return Alerts(rows)


def _listed(names: list[str]) -> str:
    """Name some checks in a sentence, as in 'the checks of time and fit'."""
    if len(names) == 1:
        return f"the check of {names[0]}"
    return f"the checks of {', '.join(names[:-1])} and {names[-1]}"


def check_summary(checks: pd.DataFrame, checked_model: str = "") -> str:
    """One line that names the checks that failed, passed and were not made.

    ``checked_model`` says what was checked, such as " of the leading model".
    """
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
