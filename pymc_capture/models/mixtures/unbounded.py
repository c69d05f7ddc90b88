"""Find out whether an infinite N explains the records as well as the estimate does."""

import math
from collections.abc import Sequence

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.inference.likelihood import RowLikelihood
from pymc_capture.inference.quantities import bounds_with_abundance
from pymc_capture.inference.surface import Maximum, Surface

_FAR = 1e7  # times the number seen


_TIE = 1e-3


def hidden_by(cause: str | None) -> str:
    """The warning of a boundless N. By default a class hides it."""
    simpler = "a simpler formula" if cause else "a model of fewer classes"
    return (
        "The data do not bound N under this model, so do not rely on the estimate or on the upper "
        "limit: the records are explained as well by a boundless N, with "
        f"{cause or 'a large class that is almost never seen'}. Compare with {simpler}."
    )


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
