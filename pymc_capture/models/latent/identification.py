"""Whether the records can tell N at all.

The full likelihood holds the binomial chance of seeing n of N, which is highest at N = n. So it can
end on a finite N, with a narrow interval, where the records say nothing. These checks leave that
term out, and ask the conditional likelihood.
"""

import math
from collections.abc import Sequence

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.inference.quantities import bounds_with_abundance
from pymc_capture.inference.surface import Peak, Surface
from pymc_capture.models.latent.study import LatentStudy

_FAR = 1e7  # times the number seen
_TIE = 1e-3


def size_is_identified(probe: LatentStudy, theta: Array) -> bool:
    """Whether every change of θ that moves N also moves some possible record's probability.

    ``probe`` has a wide choice of possible records, and θ must be a point of no special kind.
    """
    terms = probe.terms(theta)
    empty = terms.paths.scores[len(probe.weights) :]
    odds = 1 / np.expm1(-terms.log_never_seen)
    scores = terms.record_scores + odds[:, None] * empty[probe.stratum]
    _, sizes, axes = np.linalg.svd(scores, full_matrices=False)
    firm = axes[sizes > 1e-10 * max(sizes[0], 1)]
    of_size = terms.never_seen_gradient(odds * (1 + odds))
    return np.linalg.norm(of_size - of_size @ firm.T @ firm) <= 1e-5 * np.linalg.norm(of_size)


@np.errstate(all="ignore")
def fits_at_infinity(study: LatentStudy, theta: Array, far_starts: Sequence[Array]) -> bool:
    """Whether a boundless N explains the records as well as the best N near the estimate θ."""
    unbounded = np.full(len(theta), np.inf)
    surface = Surface(study.conditional, -unbounded, unbounded, [theta])
    best, converged = surface.climb(theta)
    if not study.multimodal and converged and Peak(surface, best).flat.size == 0:
        return False
    seen = float(study.weights.sum())
    place = math.log(_FAR * seen)
    far = Surface(study.full, *bounds_with_abundance(seen, len(theta)), []).holding(0, place)
    height = max(far.climb(np.r_[place, start], 1e-5)[0].value for start in far_starts)
    # Out there, the full likelihood is the conditional one times e⁻ⁿ / n!.
    return height + seen + math.lgamma(seen + 1) > best.value - _TIE
