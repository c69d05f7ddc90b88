"""Whether the records can tell N at all.

The full likelihood holds the binomial chance of seeing n of N, which is highest at N = n. So it can
end on a finite N, with a narrow interval, where the records say nothing. These checks leave that
term out, and ask the conditional likelihood.
"""

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.errors import EstimationError
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.likelihood import RowLikelihood
from pymc_capture.inference.profile import NO_FINITE_ESTIMATE
from pymc_capture.models.existence import filled_levels
from pymc_capture.models.mixtures.unbounded import fits_at_infinity, hidden_by
from pymc_capture.models.patterns.capture_patterns import CapturePatterns
from pymc_capture.models.patterns.likelihood import PatternLikelihood


def check(
    probe: PatternLikelihood, scheme: CapturePatterns, theta: Array, mixing: str | None
) -> None:
    """Raise unless every change of θ that moves N also moves some possible record's probability.

    ``probe`` has a wide choice of possible records, and θ must be a point of no special kind.
    """
    terms = probe.terms(theta)
    empty = terms.paths.scores[len(probe.weights) :]
    odds = 1 / np.expm1(-terms.log_never_seen)
    scores = terms.record_scores + odds[:, None] * empty[probe.stratum]
    _, sizes, axes = np.linalg.svd(scores, full_matrices=False)
    determined = axes[sizes > 1e-10 * max(sizes[0], 1)]
    of_size = terms.never_seen_gradient(odds * (1 + odds))
    hidden = of_size - of_size @ determined.T @ determined
    if not np.linalg.norm(hidden) <= 1e-5 * np.linalg.norm(of_size):
        mixed, fewer = f"{scheme.classes} classes, ", "fewer classes, or "
        if scheme.classes == 1:
            mixed = fewer = ""
        if mixing:
            mixed, fewer = f"{mixing} heterogeneity, {mixed}", f"no heterogeneity, {fewer or 'or '}"
        raise EstimationError(
            f"N is not identified: with {mixed}{scheme.occasions} {scheme.unit} and this formula, "
            "different values of N give the same distribution of records, whatever the data (the "
            f"information matrix is singular). Use {fewer}fewer terms, or add constraints."
        )


def far_end(
    own: RowLikelihood, scheme: CapturePatterns, estimate: Estimate, hidden: list[Array]
) -> list[str]:
    """Raise or warn if only the binomial term, or the penalty, keeps N finite."""
    if not fits_at_infinity(own, estimate.theta, hidden or [estimate.theta, own.starts()[0]]):
        return []
    if scheme.classes == 1 and not (scheme.hides_by or own.is_mixture):
        raise EstimationError(f"{NO_FINITE_ESTIMATE} {scheme.advice}")
    estimate.is_unbounded = True
    why = None if scheme.classes > 1 else scheme.hides_by or "individuals who differ without limit"
    return [" ".join([hidden_by(why), *causes(scheme)])]


def causes(scheme: CapturePatterns) -> list[str]:
    """What in the data may keep an estimate from existing."""
    rows = scheme.records.rows
    once = (scheme.records.captures.sum(axis=1) == 1)[rows.kind]
    if once.all():
        return [f"Everyone was seen exactly once: the {scheme.unit} have no overlap."]
    if once.any() and (group := filled_levels(rows, once)):
        return [f"Everyone {group} was seen exactly once.", *scheme.empty_cells()]
    return scheme.empty_cells()
