"""A sampler for the Dirichlet-process latent-class model of Manrique-Vallier (2016).

Within a class, each list catches an individual independently, with a probability p that has a
uniform prior. The classes' shares come from stick-breaking: each class breaks off a Beta(1, α)
fraction of what the earlier ones left, where α is the concentration.

The ``state`` holds logits, as (lists + 1, classes): a row of capture probabilities for each list,
then a row of the stick's breaks. ``patterns`` is 0/1, as (patterns, lists), and ``counts`` is the
number seen with each. The first pattern is that of the unseen, with a count of 0.

With n individuals seen, Gibbs sampling alone moves by steps of 1/√n. So each sweep is followed by a
Hamiltonian trajectory in which the individuals' classes and N are summed out.

The larger a class, the better its parameters are known, so their Hamiltonian masses should grow
with its size. But masses must not depend on the state. They depend instead on a noisy copy of the
log sizes, which is drawn before each trajectory and whose density is part of the target.
The kernels call that copy ``noisy_logs``.
"""

import math

import numpy as np

from custom_ops.kernels import Array, Index, inner_kernel, kernel

CLASSES = 10
SHAPE = RATE = 0.25  # of the gamma prior of the concentration α
_NOISE = 0.7  # the standard deviation of the noise on each log size
_FEW = 5.0  # A class smaller than this has about the prior's spread, whatever its size.


@inner_kernel
def _fill_probabilities(
    state: Array, patterns: Index, chances: Array, joint: Array, shares: Array
) -> None:
    """Compute from the state the probabilities that the other kernels need, in place.

    ``chances`` gets 1 − p and p for each logit, as (lists + 1, 2, classes). ``shares`` gets each
    class's share of the population. ``joint`` gets the probability of being in a class and having a
    pattern, as (patterns, classes).
    """
    lists, stick_left = len(state) - 1, 1.0
    for j in range(lists + 1):
        for k in range(CLASSES):
            odds = math.exp(min(state[j, k], 600.0))  # The cap prevents overflow.
            chances[j, 0, k] = 1 / (1 + odds)
            chances[j, 1, k] = odds * chances[j, 0, k]
    for k in range(CLASSES):
        shares[k] = stick_left * chances[lists, 1, k] if k < CLASSES - 1 else stick_left
        stick_left *= chances[lists, 0, k]
    for c in range(len(patterns)):
        for k in range(CLASSES):
            joint[c, k] = shares[k]
        for j in range(lists):
            caught = np.uintp(patterns[c, j])
            for k in range(CLASSES):
                joint[c, k] *= chances[j, caught, k]


@inner_kernel
def _pattern_probability(joint: Array, pattern: int) -> float:
    """The probability of one pattern, summed over the classes."""
    total = 0.0
    for k in range(CLASSES):
        total += joint[pattern, k]
    return total


@inner_kernel
def _log_density(
    state: Array, joint: Array, shares: Array, counts: Array, noisy_logs: Array, alpha: float
) -> float:
    """The log-density that a Hamiltonian trajectory targets, up to a constant."""
    seen = counts.sum()
    # The likelihood of the patterns, given that each individual was seen.
    value = -seen * math.log1p(-_pattern_probability(joint, 0))
    for c in range(1, len(counts)):
        value += counts[c] * math.log(_pattern_probability(joint, c))
    # The priors, as densities of logits: p(1 − p) for a capture and p(1 − p)^α for a break.
    for j in range(len(state)):
        is_stick = j == len(state) - 1
        for k in range(CLASSES - is_stick):  # The last class has no break.
            log_complement = -max(state[j, k], 0.0) - math.log1p(math.exp(-abs(state[j, k])))
            value += (state[j, k] + log_complement) + (alpha if is_stick else 1.0) * log_complement
    # The normal density of the noisy copy of the log sizes.
    for k in range(CLASSES):
        value -= ((noisy_logs[k] - math.log(_FEW + seen * shares[k])) / _NOISE) ** 2 / 2
    return value


@inner_kernel
def _gradient(
    patterns: Index,
    counts: Array,
    chances: Array,
    joint: Array,
    shares: Array,
    noisy_logs: Array,
    alpha: float,
    out: Array,
) -> None:
    """Write into ``out`` the gradient of ``_log_density`` with respect to the state."""
    lists, seen = len(out) - 1, counts.sum()
    out[:] = 0.0
    # First find how many of each class are expected on each list. The unseen (c = 0) count with
    # their expected number.
    for c in range(len(patterns)):
        probability = _pattern_probability(joint, c)
        scale = counts[c] / probability if c else seen / (1 - probability)
        for j in range(lists + 1):  # The last row gathers each class's expected size.
            if j == lists or patterns[c, j]:
                for k in range(CLASSES):
                    out[j, k] += scale * joint[c, k]
    # The binomial score is caught − size × p, and the prior adds 1 − 2p.
    for j in range(lists):
        for k in range(CLASSES):
            out[j, k] += 1 - (out[lists, k] + 2) * chances[j, 1, k]
    # A larger break raises the share of its class, and lowers that of every later class.
    # ``slope`` is the derivative by a class's log share, and ``later`` sums the later classes'.
    later = 0.0
    for k in range(CLASSES - 1, -1, -1):
        size = _FEW + seen * shares[k]
        slope = out[lists, k] + (noisy_logs[k] - math.log(size)) / _NOISE**2 * (1 - _FEW / size)
        out[lists, k] = (slope + 1) * chances[lists, 0, k] - (later + alpha) * chances[lists, 1, k]
        later += slope
    out[lists, CLASSES - 1] = 0.0  # The last class takes what is left of the stick.


@inner_kernel
def _log_allocation(sizes: Array, alpha: float) -> float:
    """The log-probability of the individuals' classes, with the stick's breaks integrated out."""
    value, later_sizes = 0.0, sizes[CLASSES - 1]
    for k in range(CLASSES - 2, -1, -1):
        value += math.log(alpha) + math.lgamma(1 + sizes[k]) + math.lgamma(alpha + later_sizes)
        later_sizes += sizes[k]
        value -= math.lgamma(1 + alpha + later_sizes)
    return value


@inner_kernel
def _beta_logit(rng: np.random.Generator, a: float, b: float) -> float:
    """Draw the logit of a Beta(a, b) variable, as the log of a ratio of two gamma draws.

    A gamma draw of tiny shape b underflows. So the second has shape b + 1 and is multiplied by a
    uniform draw to the power 1/b, which gives the same distribution.
    """
    ratio = rng.standard_gamma(a) / rng.standard_gamma(b + 1)
    return math.log(ratio) - math.log(1 - rng.random()) / b


@inner_kernel
def _gibbs_sweep(
    rng: np.random.Generator,
    state: Array,
    patterns: Index,
    counts: Array,
    joint: Array,
    unseen: float,
    alpha: float,
) -> float:
    """Make one Gibbs sweep, which updates the state in place, and return the new α.

    It draws everyone's class, then the order of the classes and α, and then the state.
    """
    lists, caught = len(state) - 1, np.zeros(state.shape)
    # Share out each pattern's individuals among the classes: a multinomial, drawn as binomials.
    # ``caught`` counts each class's members on each list, and in its last row all of them.
    for c in range(len(patterns)):
        unassigned = int(counts[c] if c else unseen)
        for k in range(CLASSES):
            if unassigned > 0 and joint[c, k] > 0:
                remaining_probability = 0.0
                for other in range(k, CLASSES):
                    remaining_probability += joint[c, other]
                share = joint[c, k] / remaining_probability
                members = unassigned if share >= 1 else rng.binomial(unassigned, share)
                unassigned -= members
                for j in range(lists + 1):
                    caught[j, k] += members if j == lists else members * patterns[c, j]

    sizes = caught[lists]
    log_current = _log_allocation(sizes, alpha)
    for _ in range(3):
        # Stick-breaking favours large classes first, and Gibbs draws alone seldom reorder them. So
        # propose to swap two classes, by a Metropolis step.
        a, b = int(rng.random() * CLASSES), int(rng.random() * (CLASSES - 1))
        b = b + 1 if b >= a else b
        sizes[a], sizes[b] = sizes[b], sizes[a]
        log_swapped = _log_allocation(sizes, alpha)
        if rng.random() < math.exp(log_swapped - log_current):
            log_current = log_swapped
            for j in range(lists):
                caught[j, a], caught[j, b] = caught[j, b], caught[j, a]
        else:
            sizes[a], sizes[b] = sizes[b], sizes[a]
        # A Metropolis step on log α. Its prior has a long lower tail, so the jumps are wide.
        jump = 3 * rng.standard_normal()
        new_alpha = alpha * math.exp(jump)
        log_new = _log_allocation(sizes, new_alpha)
        if rng.random() < math.exp(
            log_new - log_current + SHAPE * jump - RATE * (new_alpha - alpha)
        ):
            alpha, log_current = new_alpha, log_new

    # Given the classes, each capture probability and each break has a beta distribution.
    later_sizes = 0.0
    for k in range(CLASSES - 1, -1, -1):
        for j in range(lists):
            state[j, k] = _beta_logit(rng, 1 + caught[j, k], 1 + sizes[k] - caught[j, k])
        if k < CLASSES - 1:
            state[lists, k] = _beta_logit(rng, 1 + sizes[k], alpha + later_sizes)
        later_sizes += sizes[k]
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
    """Run one chain, and return its draws of the number unseen and of α.

    ``tuning`` holds α and the step size. It and ``state`` are updated in place, so that the next
    call continues the chain. ``leaps`` is the number of leapfrog steps in a trajectory, and
    ``adapt`` tunes the step size, for the warm-up.
    """
    lists, seen, alpha, step = len(state) - 1, counts.sum(), tuning[0], tuning[1]
    unseen, alphas = np.empty(draws), np.empty(draws)
    chances, joint = np.empty((lists + 1, 2, CLASSES)), np.empty((len(patterns), CLASSES))
    shares, noisy_logs = np.empty(CLASSES), np.empty(CLASSES)
    proposal, momentum = np.empty(state.shape), np.empty(state.shape)
    gradient, inverse_mass = np.empty(state.shape), np.empty(state.shape)
    for draw in range(draws):
        _fill_probabilities(state, patterns, chances, joint, shares)
        p_unseen = _pattern_probability(joint, 0)
        # Under the prior 1/N the number unseen is negative binomial: a gamma mixture of Poissons.
        unseen[draw] = rng.poisson(min(rng.standard_gamma(seen) * p_unseen / (1 - p_unseen), 1e15))
        alphas[draw] = alpha = _gibbs_sweep(
            rng, state, patterns, counts, joint, unseen[draw], alpha
        )

        _fill_probabilities(state, patterns, chances, joint, shares)
        later_sizes = log_acceptance = 0.0
        for k in range(CLASSES - 1, -1, -1):
            noisy_logs[k] = math.log(_FEW + seen * shares[k]) + _NOISE * rng.standard_normal()
            size = math.exp(noisy_logs[k])
            for j in range(lists + 1):
                # About the information in a logit: that of a binomial at p = ½ for a capture, and
                # that of the split between this class and the later ones for a break.
                mass = 1 + (size / 4 if j < lists else size * later_sizes / (size + later_sizes))
                z = rng.standard_normal()
                proposal[j, k], momentum[j, k] = state[j, k], z * math.sqrt(mass)
                inverse_mass[j, k] = 1 / mass
                log_acceptance += z * z / 2
            later_sizes += size
        log_acceptance -= _log_density(state, joint, shares, counts, noisy_logs, alpha)
        # The step size is jittered, so that trajectories do not all have the same length.
        stride = step * (0.4 + rng.random())
        for leap in range(leaps + 1):
            _gradient(patterns, counts, chances, joint, shares, noisy_logs, alpha, gradient)
            # Leapfrog integration: the first and last updates of the momentum are half steps.
            kick = stride if 0 < leap < leaps else stride / 2
            drift = stride if leap < leaps else 0.0
            for j in range(lists + 1):
                for k in range(CLASSES):
                    momentum[j, k] += kick * gradient[j, k]
                    proposal[j, k] += drift * inverse_mass[j, k] * momentum[j, k]
            _fill_probabilities(proposal, patterns, chances, joint, shares)
        log_acceptance += _log_density(proposal, joint, shares, counts, noisy_logs, alpha)
        for j in range(lists + 1):
            for k in range(CLASSES):
                log_acceptance -= inverse_mass[j, k] * momentum[j, k] ** 2 / 2
        accepted = rng.random() < math.exp(log_acceptance)
        if accepted:
            for j in range(lists + 1):
                for k in range(CLASSES):
                    state[j, k] = proposal[j, k]
        if adapt:  # Steer towards accepting 75% of the trajectories.
            step *= math.exp(0.1 * (accepted - 0.75))
    tuning[0], tuning[1] = alpha, step
    return unseen, alphas
