"""Check whether the observed patterns can tell N at all.

The full likelihood includes the binomial chance of seeing n of N, which is highest at N = n. So it
can end on a finite N, with a narrow interval, where the patterns say nothing. These checks leave
that term out, and use the conditional likelihood.
"""

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.errors import EstimationError
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.likelihood import RowLikelihood
from pymc_capture.inference.profile import NO_FINITE_ESTIMATE
from pymc_capture.models.existence import describe_by_levels
from pymc_capture.models.mixtures.unbounded import fits_at_infinity, unbounded_warning
from pymc_capture.models.patterns.capture_patterns import CapturePatterns
from pymc_capture.models.patterns.likelihood import PatternLikelihood


def determines_all(likelihood: PatternLikelihood, theta: Array) -> bool:
    """Whether every change of θ plainly moves the probability of some row, given that it was seen.

    That is enough for N to be identified, but it is not necessary.
    """
    scores = likelihood.scores_given_seen(likelihood.terms(theta))
    if len(scores) < len(theta) or not np.isfinite(scores).all():
        return False
    singular_values = np.linalg.svd(scores, compute_uv=False)
    return bool(singular_values[-1] > 1e-5 * max(singular_values[0], 1))


def check_identified(
    probe: PatternLikelihood, patterns: CapturePatterns, theta: Array, heterogeneity: str | None
) -> None:
    """Raise unless every change of θ that moves N also moves some pattern's probability.

    ``probe`` is a likelihood whose rows are a wide choice of possible patterns. θ must be a generic
    point: no equal classes, for example. ``heterogeneity`` is for the message.
    """
    terms = probe.terms(theta)
    odds = 1 / np.expm1(-terms.log_never_seen)  # q / (1 − q)
    # The data determine θ only in the directions that these scores span.
    scores = probe.scores_given_seen(terms)
    _, singular_values, axes = np.linalg.svd(scores, full_matrices=False)
    determined = axes[singular_values > 1e-10 * max(singular_values[0], 1)]
    # The gradient of Horvitz and Thompson's N, Σ 1 / (1 − q), must lie in that span.
    size_gradient = terms.never_seen_gradient(odds * (1 + odds))
    undetermined = size_gradient - size_gradient @ determined.T @ determined
    if not np.linalg.norm(undetermined) <= 1e-5 * np.linalg.norm(size_gradient):
        described = fewer = ""
        if patterns.classes > 1:
            described = f"{patterns.classes} classes, "
            fewer = "fewer classes, or "
        if heterogeneity:
            described = f"{heterogeneity} heterogeneity, {described}"
            fewer = f"no heterogeneity, {fewer or 'or '}"
        raise EstimationError(
            f"N is not identified: with {described}{patterns.occasions} {patterns.unit} and this "
            "formula, different values of N give the same distribution of records, whatever the "
            f"data (the information matrix is singular). Use {fewer}fewer terms, or add "
            "constraints."
        )


def check_bounded(
    likelihood: RowLikelihood,
    patterns: CapturePatterns,
    estimate: Estimate,
    far_starts: list[Array],
) -> list[str]:
    """Raise or warn if only the binomial term, or the penalty, keeps N finite.

    ``far_starts`` are values of θ from which to search at a huge N. The warnings are returned, and
    the estimate is then marked as unbounded.
    """
    if not fits_at_infinity(
        likelihood, estimate.theta, far_starts or [estimate.theta, likelihood.starts()[0]]
    ):
        return []
    if patterns.classes == 1 and not (patterns.unbounded_cause or likelihood.is_mixture):
        raise EstimationError(f"{NO_FINITE_ESTIMATE} {patterns.advice}")
    estimate.is_unbounded = True
    why = (
        None
        if patterns.classes > 1
        else patterns.unbounded_cause or "individuals who differ without limit"
    )
    return [" ".join([unbounded_warning(why), *causes(patterns)])]


def causes(patterns: CapturePatterns) -> list[str]:
    """Describe the features of the data that may keep an estimate from existing."""
    rows = patterns.observed.rows
    once = (patterns.observed.captures.sum(axis=1) == 1)[rows.kind]
    if once.all():
        return [f"Everyone was seen exactly once: the {patterns.unit} have no overlap."]
    if once.any() and (group := describe_by_levels(rows, once)):
        return [f"Everyone {group} was seen exactly once.", *patterns.empty_cells()]
    return patterns.empty_cells()
