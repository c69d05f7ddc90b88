"""The verdict of pc.estimate: the number, how far to trust it, and why."""

import math
from collections.abc import Sequence

import pandas as pd

from pymc_capture.estimation.data.capture_table import CaptureTable
from pymc_capture.estimation.explanations import Explanation
from pymc_capture.estimation.weighed import WeighedModels, whole_size
from pymc_capture.results.checks.messages import SYMPTOMS
from pymc_capture.results.checks.verdicts import with_status
from pymc_capture.results.values import Interval

_RIVAL_ODDS = 0.15  # A rival has at least this share of the leading explanation's weight.
_RIVAL_FACTOR = 1.25  # Its N also differs by more than this factor.
_CLEAR_LEAD = 0.6  # An explanation with this much of the weight is named as the best.
_FIRM, _ROUGH = 1.5, 3.0  # N is called so while its upper limit over its lower is at most this.


def verdict(
    table: CaptureTable,
    weighed: WeighedModels,
    checks: pd.DataFrame,
    level: float,
    plausible: Interval,
) -> str:
    """Word the verdict. ``checks`` are the leading model's, and ``plausible`` is the range."""
    interval = weighed.distribution.interval(level)
    fault = _fault(checks)
    rivals = _rivals(weighed.explanations)
    # The priors are mentioned only where they hold back a distant upper limit.
    is_unbounded = math.isinf(interval.upper) or (
        interval.upper > 2 * weighed.N and not weighed.is_bounded_by_the_data
    )

    allowed = f"Allowing for what no data can show, {_span(plausible)} is plausible."
    if is_unbounded:
        trust = "but the data cannot bound it: "
        trust += f"they show that it is at least {whole_size(interval.lower)}"
        if math.isfinite(interval.upper):
            trust += f", and the upper limit of {whole_size(interval.upper)} is only an assumption"
            trust += " about how much capture can vary"
        sequel = ["Only more recaptures, or covariates that explain them, can set an upper limit."]
    elif weighed.omissions:
        trust = "but it may be far too low, because a model that matters could not be used"
        sequel = ["Neither the interval nor the plausible range allows for that: see the warning."]
    elif fault:
        trust = f"but do not rely on its interval, because {fault}"
        sequel = [f"The plausible range, {_span(plausible)}, is the safer guide."]
    elif rivals:
        trust = f"but it could be anywhere from {_span(interval)}"
    elif table.kind == "lists" and len(table.labels) == 2:
        trust = f"and from {_span(interval)} if the two lists are independent"
        sequel = ["Two lists cannot show whether they are.", allowed]
    elif 2 in (table.occasions, len(table.labels)):
        trust = f"and from {_span(interval)} if individuals are alike and capture changes no one"
        sequel = ["Two occasions cannot show whether that is so.", allowed]
    elif not weighed.explanations:
        trust = f"and from {_span(interval)} if this method's model is right"
        sequel = [allowed]
    else:
        trust = f"and the data fix it {_precision(interval)}, at {_span(interval)}"
        sequel = [_grounds(table, weighed, level), allowed]
    if rivals:
        sequel = _disagreement(table, *rivals, level)
    return " ".join([f"N is about {whole_size(weighed.N)}, {trust}.", *sequel])


def _disagreement(
    table: CaptureTable, first: Explanation, second: Explanation, level: float
) -> list[str]:
    """The sentences that give N under two rival explanations, and say how to choose."""
    otherwise = second.condition
    if table.kind == "lists":  # One explanation has a term, and the other lacks it.
        first, second = (first, second) if first.features else (second, first)
        otherwise = "not"
    return [
        f"Two explanations fit and disagree: if {first.condition}, it is about "
        f"{_with_limits(first, level)}; if {otherwise}, about {_with_limits(second, level)}.",
        f"To choose, you need to know {first.deciding_question(second)}.",
    ]


def _grounds(table: CaptureTable, weighed: WeighedModels, level: float) -> str:
    """The sentence that says what the interval rests on, where no two explanations are at odds."""
    leader = weighed.explanations[0]
    upper = weighed.distribution.interval(level).upper
    if upper > _FIRM * leader.distribution.interval(level).upper:
        cause = max(weighed.explanations, key=lambda x: x.weight * x.chance_above(upper))
        return f"The upper limit is that high because it may be that {cause.condition}."
    if leader.weight >= _CLEAR_LEAD and table.kind != "lists":
        return f"The records fit best if {leader.condition}."
    return "That allows for all the models that fit, and assumes that one of them is about right."


def _rivals(explanations: Sequence[Explanation]) -> tuple[Explanation, Explanation] | None:
    """The leading explanation and its most serious rival, if any fits and disagrees."""
    if not explanations:
        return None
    leader, *others = explanations

    def distance(other: Explanation) -> float:
        return abs(math.log(other.N / leader.N))

    def disagrees(other: Explanation) -> bool:
        is_apart = _excludes(leader, other.N) or _excludes(other, leader.N)
        return is_apart and distance(other) > math.log(_RIVAL_FACTOR)

    rivals = [x for x in others if x.weight >= _RIVAL_ODDS * leader.weight and disagrees(x)]
    return (leader, max(rivals, key=lambda x: x.weight * distance(x))) if rivals else None


def _excludes(explanation: Explanation, N: float) -> bool:
    """Whether N is outside an explanation's 95% interval."""
    lower, upper = explanation.distribution.interval(0.95)
    return not lower <= N <= upper


def _fault(checks: pd.DataFrame) -> str:
    """The plainest reason to doubt the leading model, or nothing if it passed its tests."""
    failed = [name for name in with_status(checks, "fail") if name != "boundary"]
    if not failed:
        return ""
    # The check of fit says least about what is wrong, so any other goes before it.
    name = min(failed, key=lambda name: (name == "fit", checks.loc[name, "pvalue"]))
    symptom = SYMPTOMS[name]
    return symptom if name == "convergence" else f"even under the best model {symptom}"


def _precision(interval: Interval) -> str:
    ratio = interval.upper / interval.lower
    if ratio <= _FIRM:
        return "well"
    return "roughly" if ratio <= _ROUGH else "only loosely"


def _with_limits(explanation: Explanation, level: float) -> str:
    return f"{whole_size(explanation.N)} ({_span(explanation.distribution.interval(level))})"


def _span(interval: Interval) -> str:
    upper = whole_size(interval.upper) if math.isfinite(interval.upper) else "any number"
    return f"{whole_size(interval.lower)} to {upper}"
