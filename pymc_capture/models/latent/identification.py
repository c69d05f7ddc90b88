"""Whether the records can tell N at all.

The full likelihood holds the binomial chance of seeing n of N, which is highest at N = n. So it can
end on a finite N, with a narrow interval, where the records say nothing. These checks leave that
term out, and ask the conditional likelihood.
"""

import math
from collections.abc import Sequence

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.errors import EstimationError
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.likelihood import RowLikelihood
from pymc_capture.inference.profile import NO_FINITE_ESTIMATE
from pymc_capture.inference.quantities import bounds_with_abundance
from pymc_capture.inference.surface import Maximum, Surface
from pymc_capture.models.existence import filled_levels
from pymc_capture.models.latent.likelihood import LatentLikelihood
from pymc_capture.models.latent.scheme import Scheme

_FAR = 1e7  # times the number seen
_TIE = 1e-3


def check(probe: LatentLikelihood, scheme: Scheme, theta: Array, mixing: str | None) -> None:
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
    own: RowLikelihood, scheme: Scheme, estimate: Estimate, hidden: list[Array]
) -> list[str]:
    """Raise or warn if only the binomial term, or the penalty, keeps N finite."""
    if not fits_at_infinity(own, estimate.theta, hidden or [estimate.theta, own.starts()[0]]):
        return []
    if scheme.classes == 1 and not (scheme.hides_by or own.is_mixture):
        raise EstimationError(f"{NO_FINITE_ESTIMATE} {scheme.advice}")
    estimate.is_unbounded = True
    why = None if scheme.classes > 1 else scheme.hides_by or "individuals who differ without limit"
    return [" ".join([hidden_by(why), *causes(scheme)])]


def hidden_by(cause: str | None) -> str:
    """The warning of a boundless N. By default a class hides it."""
    simpler = "a simpler formula" if cause else "a model of fewer classes"
    return (
        "The data do not bound N under this model, so do not rely on the estimate or on the upper "
        "limit: the records are explained as well by a boundless N, with "
        f"{cause or 'a large class that is almost never seen'}. Compare with {simpler}."
    )


def causes(scheme: Scheme) -> list[str]:
    """What in the data may keep an estimate from existing."""
    rows = scheme.records.rows
    once = (scheme.records.captures.sum(axis=1) == 1)[rows.kind]
    if once.all():
        return [f"Everyone was seen exactly once: the {scheme.unit} have no overlap."]
    if once.any() and (group := filled_levels(rows, once)):
        return [f"Everyone {group} was seen exactly once.", *scheme.empty_cells()]
    return scheme.empty_cells()


@np.errstate(all="ignore")
def fits_at_infinity(likelihood: RowLikelihood, theta: Array, far_starts: Sequence[Array]) -> bool:
    """Whether a boundless N explains the records as well as the best N near the estimate θ."""
    surface = Surface.unbounded(likelihood.conditional, [theta])
    best, converged = surface.maximize(theta)
    if not likelihood.multimodal and converged and Maximum(surface, best).flat.size == 0:
        return False
    seen = float(likelihood.weights.sum())
    place = math.log(_FAR * seen)
    far = Surface(likelihood.full, *bounds_with_abundance(seen, len(theta)), []).holding(0, place)
    height = max(far.maximize(np.r_[place, start], 1e-5)[0].value for start in far_starts)
    # Out there, the full likelihood is the conditional one times e⁻ⁿ / n!.
    return height + seen + math.lgamma(seen + 1) > best.value - _TIE
