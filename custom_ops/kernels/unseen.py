"""The part of the likelihood that speaks of the individuals never recorded.

Rows have frequencies w, summing to n, and probabilities q of never being recorded. With
M = N − n unseen individuals, the part is

    log C(N, n) + max over the simplex of [M log Σ p q + Σ w log(p / w)].

Scale q by its maximum, and let d = 1 − q. The maximum puts u = w x q / (1 + x d) of the unseen in
each row, where x ≥ 0 is the root of Σ u = M, and then p = (w + u) / N. Every term of that form is
positive, so nothing cancels at N = n, at N = 1e9 or for q near 0 or 1.
"""

import math

import numpy as np

from custom_ops.kernels import Array, kernel
from custom_ops.kernels.special import log_rising


@kernel
def _root(unseen: float, mass: Array, gap: Array, mass_at_top: float) -> float:
    """Newton's method on 1 / Σu against 1 / x, which is concave: it converges from above."""
    total = spread = 0.0
    for i in range(len(mass)):
        total += mass[i]
        spread += mass[i] * gap[i]
    x = unseen / mass_at_top
    if total * total > unseen * spread:  # Jensen's inequality gives a second upper bound.
        x = min(x, unseen * total / (total * total - unseen * spread))
    for _ in range(200):
        first = second = 0.0
        for i in range(len(mass)):
            damping = 1 / (1 + x * gap[i])
            first += mass[i] * damping
            second += mass[i] * damping * damping
        step = (x * first / unseen - 1) * first / second
        x /= 1 + step
        if not step > 1e-9:  # The next step would be this one's square.
            break
    return x


@kernel
def unseen_part(
    unseen: float, log_never_seen: Array, weights: Array
) -> tuple[float, float, float, Array, Array, Array]:
    """The unseen part at N = n + unseen, with its derivatives in N and in l = log q.

    Returns ``value, slope, curvature, allotted, spread, share``:

    - ``slope`` and ``curvature`` are the first and second derivatives in N;
    - ``allotted``, the unseen individuals that fall to each row, is the gradient in l;
    - the Hessian in l is ``diag(spread) − outer(spread, share)``;
    - ``share``, which sums to 1, is the mixed derivative in N and l.

    The value is −inf for N below n.
    """
    rows = len(weights)
    mass, gap = np.zeros(rows), np.zeros(rows)
    allotted, spread, share = np.zeros(rows), np.zeros(rows), np.zeros(rows)
    seen, top, mass_at_top = 0.0, -math.inf, 0.0
    for i in range(rows):
        seen += weights[i]
        if weights[i] > 0 and log_never_seen[i] > top:
            top, mass_at_top = log_never_seen[i], weights[i]
    if not (0 <= unseen < math.inf and math.isfinite(top)):
        return -math.inf, 0.0, 0.0, allotted, spread, share
    for i in range(rows):
        below = min(log_never_seen[i] - top, 0.0)
        scaled = math.exp(below)
        mass[i] = weights[i] * scaled
        gap[i] = 1 - scaled if below < -0.01 else -math.expm1(below)

    x = _root(unseen, mass, gap, mass_at_top) if unseen > 0 else 0.0
    per_individual = (1 + x) / (seen + unseen)
    log_shares = seen * math.log(per_individual)
    mean_scaled = mean_gap = share_total = 0.0
    for i in range(rows):
        damping = 1 / (1 + x * gap[i])
        log_shares -= weights[i] * math.log(1 + x * gap[i])
        mean_scaled += per_individual * mass[i] * damping
        mean_gap += per_individual * weights[i] * damping * gap[i]
        allotted[i] = x * mass[i] * damping
        share[i] = mass[i] * damping * damping
        share_total += share[i]
    # The change of log Σ p q with N is a covariance under p, of d with d / (1 + x d).
    covariance, centre = 0.0, mean_gap / (1 + x * mean_gap)
    for i in range(rows):
        damping = 1 / (1 + x * gap[i])
        covariance += weights[i] * damping * (gap[i] - mean_gap) * (gap[i] * damping - centre)
        spread[i] = x * (1 + x) * share[i]
        share[i] /= share_total

    log_missed = top + (math.log1p(-mean_gap) if mean_gap < 0.5 else math.log(mean_scaled))
    log_choose, slope, curvature = log_rising(unseen + 1, seen)
    value = log_choose - math.lgamma(seen + 1) + unseen * log_missed + log_shares
    curvature += per_individual * covariance / (mean_scaled * share_total)
    return value, slope + log_missed, curvature, allotted, spread, share
