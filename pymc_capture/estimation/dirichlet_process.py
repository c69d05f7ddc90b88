"""A sampler for the Dirichlet-process latent-class model of Manrique-Vallier (2016).

Gibbs sampling alone moves by steps of 1/√n, so each sweep is followed by a Hamiltonian trajectory
in which the individuals' classes and N are summed out. The state holds logits, as (lists + 1,
classes): a row of capture probabilities for each list, then the breaks of the stick.

A class's parameters are known about as well as the class is large, so their masses must follow
its size. Masses may not depend on the state. They depend on a noisy copy of the log sizes, drawn
before each trajectory, whose density joins the target.
"""

import math

import numpy as np

from custom_ops.kernels import Array, Index, inner_kernel, kernel

CLASSES = 10
SHAPE = RATE = 0.25  # of the gamma prior of the concentration α
_NOISE = 0.7  # of the copy of each log size
_FEW = 5.0  # A class smaller than this has about the prior's spread, whatever its size.


@inner_kernel
def _classes(state: Array, patterns: Index, chances: Array, joint: Array, shares: Array) -> None:
    """Fill in 1 − p and p, each class's share, and the probability of each pattern and class."""
    lists, rest = len(state) - 1, 1.0
    for j in range(lists + 1):
        for k in range(CLASSES):
            odds = math.exp(min(state[j, k], 600.0))
            chances[j, 0, k] = 1 / (1 + odds)
            chances[j, 1, k] = odds * chances[j, 0, k]
    for k in range(CLASSES):
        shares[k] = rest * chances[lists, 1, k] if k < CLASSES - 1 else rest
        rest *= chances[lists, 0, k]
    for c in range(len(patterns)):
        for k in range(CLASSES):
            joint[c, k] = shares[k]
        for j in range(lists):
            caught = np.uintp(patterns[c, j])
            for k in range(CLASSES):
                joint[c, k] *= chances[j, caught, k]


@inner_kernel
def _total(joint: Array, pattern: int) -> float:
    total = 0.0
    for k in range(CLASSES):
        total += joint[pattern, k]
    return total


@inner_kernel
def _log_density(
    state: Array, joint: Array, shares: Array, counts: Array, copy: Array, alpha: float
) -> float:
    seen = counts.sum()
    value = -seen * math.log1p(-_total(joint, 0))
    for c in range(1, len(counts)):
        value += counts[c] * math.log(_total(joint, c))
    for j in range(len(state)):
        is_stick = j == len(state) - 1
        for k in range(CLASSES - is_stick):
            log_miss = -max(state[j, k], 0.0) - math.log1p(math.exp(-abs(state[j, k])))
            value += (state[j, k] + log_miss) + (alpha if is_stick else 1.0) * log_miss
    for k in range(CLASSES):
        value -= ((copy[k] - math.log(_FEW + seen * shares[k])) / _NOISE) ** 2 / 2
    return value


@inner_kernel
def _gradient(
    patterns: Index,
    counts: Array,
    chances: Array,
    joint: Array,
    shares: Array,
    copy: Array,
    alpha: float,
    out: Array,
) -> None:
    lists, seen = len(out) - 1, counts.sum()
    out[:] = 0.0
    for c in range(len(patterns)):
        total = _total(joint, c)
        scale = counts[c] / total if c else seen / (1 - total)
        for j in range(lists + 1):  # The last row gathers each class's expected size.
            if j == lists or patterns[c, j]:
                for k in range(CLASSES):
                    out[j, k] += scale * joint[c, k]
    for j in range(lists):
        for k in range(CLASSES):
            out[j, k] += 1 - (out[lists, k] + 2) * chances[j, 1, k]
    later = 0.0
    for k in range(CLASSES - 1, -1, -1):
        size = _FEW + seen * shares[k]
        own = out[lists, k] + (copy[k] - math.log(size)) / _NOISE**2 * (1 - _FEW / size)
        out[lists, k] = (own + 1) * chances[lists, 0, k] - (later + alpha) * chances[lists, 1, k]
        later += own
    out[lists, CLASSES - 1] = 0.0  # The last class takes what is left of the stick.


@inner_kernel
def _log_allocation(sizes: Array, alpha: float) -> float:
    """The log-probability of the individuals' classes, with the stick's breaks integrated out."""
    value, later = 0.0, sizes[CLASSES - 1]
    for k in range(CLASSES - 2, -1, -1):
        value += math.log(alpha) + math.lgamma(1 + sizes[k]) + math.lgamma(alpha + later)
        later += sizes[k]
        value -= math.lgamma(1 + alpha + later)
    return value


@inner_kernel
def _beta_logit(rng: np.random.Generator, a: float, b: float) -> float:
    """A gamma draw of tiny shape underflows, so the second is made from one of shape b + 1."""
    ratio = rng.standard_gamma(a) / rng.standard_gamma(b + 1)
    return math.log(ratio) - math.log(1 - rng.random()) / b


@inner_kernel
def _sweep(
    rng: np.random.Generator,
    state: Array,
    patterns: Index,
    counts: Array,
    joint: Array,
    unseen: float,
    alpha: float,
) -> float:
    """Draw everyone's class, then the classes' order and α, then the state. Return α."""
    lists, caught = len(state) - 1, np.zeros(state.shape)
    for c in range(len(patterns)):
        left = int(counts[c] if c else unseen)
        for k in range(CLASSES):
            if left > 0 and joint[c, k] > 0:
                rest = 0.0
                for other in range(k, CLASSES):
                    rest += joint[c, other]
                share = joint[c, k] / rest
                members = left if share >= 1 else rng.binomial(left, share)
                left -= members
                for j in range(lists + 1):
                    caught[j, k] += members if j == lists else members * patterns[c, j]

    sizes = caught[lists]
    current = _log_allocation(sizes, alpha)
    for _ in range(3):
        a, b = int(rng.random() * CLASSES), int(rng.random() * (CLASSES - 1))
        b = b + 1 if b >= a else b
        sizes[a], sizes[b] = sizes[b], sizes[a]
        swapped = _log_allocation(sizes, alpha)
        if rng.random() < math.exp(swapped - current):
            current = swapped
            for j in range(lists):
                caught[j, a], caught[j, b] = caught[j, b], caught[j, a]
        else:
            sizes[a], sizes[b] = sizes[b], sizes[a]
        jump = 3 * rng.standard_normal()  # The prior of log α has a long lower tail.
        other_alpha = alpha * math.exp(jump)
        moved = _log_allocation(sizes, other_alpha)
        if rng.random() < math.exp(moved - current + SHAPE * jump - RATE * (other_alpha - alpha)):
            alpha, current = other_alpha, moved

    later = 0.0
    for k in range(CLASSES - 1, -1, -1):
        for j in range(lists):
            state[j, k] = _beta_logit(rng, 1 + caught[j, k], 1 + sizes[k] - caught[j, k])
        if k < CLASSES - 1:
            state[lists, k] = _beta_logit(rng, 1 + sizes[k], alpha + later)
        later += sizes[k]
    return alpha


@kernel
def run_chain(
    rng: np.random.Generator,
    patterns: Index,
    counts: Array,
    state: Array,
    tuning: Array,
    leaps: int,
    draws: int,
    adapt: bool,
) -> tuple[Array, Array]:
    """Draws of the number unseen and of α. The first pattern is the unseen's, with a count of 0.

    ``state`` and ``tuning``, which is α and the step size, are left ready for the next call.
    """
    lists, seen, alpha, step = len(state) - 1, counts.sum(), tuning[0], tuning[1]
    unseen, alphas = np.empty(draws), np.empty(draws)
    chances, joint = np.empty((lists + 1, 2, CLASSES)), np.empty((len(patterns), CLASSES))
    shares, copy = np.empty(CLASSES), np.empty(CLASSES)
    moved, momentum = np.empty(state.shape), np.empty(state.shape)
    gradient, inverse_mass = np.empty(state.shape), np.empty(state.shape)
    for draw in range(draws):
        _classes(state, patterns, chances, joint, shares)
        missed = _total(joint, 0)
        unseen[draw] = rng.poisson(min(rng.standard_gamma(seen) * missed / (1 - missed), 1e15))
        alphas[draw] = alpha = _sweep(rng, state, patterns, counts, joint, unseen[draw], alpha)

        _classes(state, patterns, chances, joint, shares)
        later = energy = 0.0
        for k in range(CLASSES - 1, -1, -1):
            copy[k] = math.log(_FEW + seen * shares[k]) + _NOISE * rng.standard_normal()
            size = math.exp(copy[k])
            for j in range(lists + 1):
                mass = 1 + (size / 4 if j < lists else size * later / (size + later))
                z = rng.standard_normal()
                moved[j, k], momentum[j, k] = state[j, k], z * math.sqrt(mass)
                inverse_mass[j, k] = 1 / mass
                energy += z * z / 2
            later += size
        energy -= _log_density(state, joint, shares, counts, copy, alpha)
        stride = step * (0.4 + rng.random())
        for leap in range(leaps + 1):
            _gradient(patterns, counts, chances, joint, shares, copy, alpha, gradient)
            kick = stride if 0 < leap < leaps else stride / 2
            drift = stride if leap < leaps else 0.0
            for j in range(lists + 1):
                for k in range(CLASSES):
                    momentum[j, k] += kick * gradient[j, k]
                    moved[j, k] += drift * inverse_mass[j, k] * momentum[j, k]
            _classes(moved, patterns, chances, joint, shares)
        energy += _log_density(moved, joint, shares, counts, copy, alpha)
        for j in range(lists + 1):
            for k in range(CLASSES):
                energy -= inverse_mass[j, k] * momentum[j, k] ** 2 / 2
        accepted = rng.random() < math.exp(energy)
        if accepted:
            for j in range(lists + 1):
                for k in range(CLASSES):
                    state[j, k] = moved[j, k]
        if adapt:
            step *= math.exp(0.1 * (accepted - 0.75))
    tuning[0], tuning[1] = alpha, step
    return unseen, alphas
