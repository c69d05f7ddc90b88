"""Run a fit's checks, and judge them together."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_capture.contract import Finding, Specification
from pymc_capture.errors import DataError, EstimationError, quoted
from pymc_capture.inference.estimate import Estimate
from pymc_capture.remedies import Advice, Hint, sentences
from pymc_capture.results.checks.messages import NO_SIGN, PASSED, TOO_FEW
from pymc_capture.results.intervals import default_method, size_interval

# The significance level that the tests of one fit divide equally among them. The rest of 5% is
# left for the boundary check, and for the error of the tests' approximations in small studies.
SHARED_LEVEL = 0.03
# The fault that each check looks for can make these others fail too.
_ALSO_FAILS = {
    "heterogeneity": ("behavior", "dependence", "fit"),
    "one-inflation": ("heterogeneity", "fit"),
    "behavior": ("heterogeneity", "closure", "time", "fit"),
    "closure": ("heterogeneity", "behavior", "time", "fit"),
    "time": ("behavior", "fit"),
    "dependence": ("heterogeneity", "fit"),
}
_SIDE_EFFECT = 2.0  # A side effect has at most this many times its cause's −log p.
_SIMPLER = [Hint("a model with fewer parameters")]


class Verdict(NamedTuple):
    """The outcome of one check."""

    status: str  # "pass", "fail" or "not tested"
    pvalue: float
    message: str
    advice: Advice = ()


def run_checks(
    tests: Mapping[str, Callable[[], Finding]], model: Specification | None, estimate: Estimate
) -> dict[str, Verdict]:
    """Run the tests and the boundary check, and give a verdict on each."""
    findings = {
        name: "A degenerate fit cannot be tested." if estimate.is_degenerate else _run_test(test)
        for name, test in tests.items()
    }
    tests_made = sum(isinstance(x, Finding) and x.failed is None for x in findings.values())
    verdicts = {}
    for name, finding in findings.items():
        if isinstance(finding, str):
            verdicts[name] = Verdict("not tested", math.nan, finding)
        elif finding.failed or finding.pvalue < SHARED_LEVEL / max(tests_made, 1):
            verdicts[name] = Verdict("fail", float(finding.pvalue), finding.fault, finding.advice)
        elif finding.enough:
            verdicts[name] = Verdict("pass", float(finding.pvalue), PASSED.get(name, NO_SIGN))
        else:
            verdicts[name] = Verdict("not tested", math.nan, TOO_FEW)
    return verdicts | {"boundary": _boundary(model, estimate)}


def tabulate(verdicts: Mapping[str, Verdict], for_command: bool = False) -> pd.DataFrame:
    """Make the table that users see, with the advice worded for Python or for the command."""
    rows = [
        (status, pvalue, " ".join([message, *sentences(advice, for_command)]))
        for status, pvalue, message, advice in verdicts.values()
    ]
    return pd.DataFrame(rows, pd.Index(verdicts, name="check"), ["status", "pvalue", "message"])


def worse_of(*tests: Callable[[], Finding]) -> Finding:
    """Run several tests, and report the smallest p-value with Bonferroni's correction."""
    results = [_run_test(test) for test in tests]
    findings = [result for result in results if isinstance(result, Finding)]
    if not findings:
        raise EstimationError(results[-1])
    worst = min(findings, key=lambda finding: finding.pvalue)
    return replace(worst, pvalue=min(worst.pvalue * len(findings), 1.0))


def with_status(checks: pd.DataFrame, status: str) -> list[str]:
    """List the names of the checks that have this status."""
    return checks.index[checks["status"] == status].tolist()


def failures_by_cause(checks: pd.DataFrame) -> list[list[str]]:
    """Group the failed checks that one fault can explain, with its own check first in each group.

    Each fault is chosen to explain as many of the remaining failures as it can.
    """
    waiting = with_status(checks, "fail")
    # The boundary check has no p-value, and the others' may have underflowed to 0.
    evidence = -np.log(checks["pvalue"].fillna(1).clip(1e-300))

    def explained_by(cause: str) -> list[str]:
        # A side effect's evidence can exceed that of its cause, but not by far. The check of fit
        # answers to every fault.
        others = [name for name in _ALSO_FAILS.get(cause, ()) if name in waiting]
        # No test of counts can tell one-inflation from heterogeneity, and its message gives both.
        most = math.inf if cause == "one-inflation" else _SIDE_EFFECT * evidence[cause]
        return [cause, *(name for name in others if name == "fit" or evidence[name] <= most)]

    groups = []
    while waiting:
        groups.append(max(map(explained_by, waiting), key=lambda g: (len(g), evidence[g[0]])))
        waiting = [name for name in waiting if name not in groups[-1]]
    return groups


@np.errstate(all="ignore")
def _run_test(test: Callable[[], Finding]) -> Finding | str:
    """Run one test. Return its finding, or a sentence that says why it could not be made."""
    unusable = "The test cannot be computed at this estimate."
    try:
        finding = test()
    except (DataError, EstimationError) as reason:
        return str(reason)
    except np.linalg.LinAlgError:
        return unusable
    return unusable if math.isnan(finding.pvalue) and finding.failed is None else finding


def _boundary(model: Specification | None, estimate: Estimate) -> Verdict:
    """Check that N has a finite interval, and that no boundary undermines it."""
    simpler = _SIMPLER if len(estimate.values) > 2 else []
    if fault := _size_fault(estimate):
        is_all_seen = estimate.seen >= estimate.N and not estimate.is_degenerate
        return Verdict("fail", math.nan, fault, [] if is_all_seen else simpler)
    at_limit = sorted(estimate.undetermined - estimate.vanished)
    if not at_limit:
        return Verdict("pass", math.nan, PASSED["boundary"])
    causes = model.boundary_causes() if model else None
    if causes is None:
        fault = (
            f"The data leave {quoted(at_limit)} on a boundary or along a ridge. The interval is "
            "then less trustworthy, most often at its upper end."
        )
        return Verdict("fail", math.nan, fault, simpler)
    harmless = f"The data leave {quoted(at_limit)} at a limit, but N stands: keep this model."
    return Verdict("pass", math.nan, " ".join([*causes, harmless]))


def _size_fault(estimate: Estimate) -> str | None:
    """Say what is wrong if N is on a boundary or has no finite interval, or None."""
    if estimate.is_degenerate:
        return (
            "The fit is degenerate: it leaves no one unseen only because a cell is empty or a "
            "coefficient has run off. N is probably far too low."
        )
    if estimate.size_is_fixed:
        return None
    upper = size_interval(estimate, 0.95, default_method(estimate, estimate.size_name))[0].upper
    if estimate.is_unbounded or math.isinf(upper):
        return "The data do not bound N under this model, so it may be far too low."
    if estimate.seen >= estimate.N:
        return (
            "The estimate equals the number seen, so it can only be too low. Quote the upper "
            "limit of the interval with it."
        )
    return "N has no interval, so it may be wrong by any amount." if math.isnan(upper) else None
