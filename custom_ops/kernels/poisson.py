"""What takes the place of the unseen part where the population is Poisson, with the mean N.

Rows have frequencies w, summing to n, and probabilities φ = 1 − q of being seen. Each individual
seen stands for λ of the population, and the part is

    max over λ of [Σ w log λ − Σ w λ φ] − log n!,  where Σ w λ = N.

The maximum has λ = 1 / (φ + τ), for the number τ that gives that sum.
"""

import math

import numpy as np

from custom_ops.kernels import Array, kernel


@kernel
def poisson_part(N: float, log_never_seen: Array, weights: Array) -> tuple[float, float, Array]:
    """Return the part's value, its slope τ in N, and each row's λ.

    The gradient in log q is w λ q.
    """
    rows = len(weights)
    chances, sizes = np.empty(rows), np.zeros(rows)
    seen, least, weight_at_least = 0.0, math.inf, 0.0
    for i in range(rows):
        chances[i] = -math.expm1(log_never_seen[i])
        seen += weights[i]
        if chances[i] < least and weights[i] > 0:
            least, weight_at_least = chances[i], weights[i]
    if not (0 < N < math.inf and least < math.inf):
        return -math.inf, 0.0, sizes
    # 1 / Σ w λ is concave in the least φ + τ, so Newton's method rises to the root from below.
    shift = weight_at_least / N
    for _ in range(200):
        total = squares = 0.0
        for i in range(rows):
            sizes[i] = 1 / (shift + abs(chances[i] - least))
            total += weights[i] * sizes[i]
            squares += weights[i] * sizes[i] ** 2
        if not total > N * (1 + 1e-14):
            break
        shift += (total / N - 1) * total / squares
    value = -math.lgamma(seen + 1)
    for i in range(rows):
        value += weights[i] * (math.log(sizes[i]) - sizes[i] * chances[i])
    return value, shift - least, sizes
