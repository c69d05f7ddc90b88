"""Slow, direct transcriptions of the papers' formulas, which share no code with the package."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

FAMILIES = ("poisson", "binomial", "geometric", "negative_binomial")
INFLATIONS = (None, "ztoi", "oizt")
OCCASIONS = 6


def family_arguments(family):
    return {"family": family} | ({"occasions": OCCASIONS} if family == "binomial" else {})


def distribution(family, eta, alpha=1.0):
    if family == "poisson":
        return stats.poisson(np.exp(eta))
    if family == "binomial":
        return stats.binom(OCCASIONS, special.expit(eta))
    alpha = alpha if family == "negative_binomial" else 1.0
    return stats.nbinom(alpha, alpha / (alpha + np.exp(eta)))


def pmf(k, family, eta, inflation=None, w=1.0, alpha=1.0):
    law = distribution(family, eta, alpha)
    if inflation == "ztoi":
        return w * law.pmf(k) + (1 - w) * (k == 1)
    if inflation == "oizt":
        return np.where(k == 0, law.pmf(0), w * law.pmf(k) + (1 - w) * law.sf(0) * (k == 1))
    return law.pmf(k)


def log_el(N, log_record, never_seen):
    """Equation 3 of the one-inflation paper, maximized over p by its EM update."""
    n = len(never_seen)
    p = np.full(n, 1 / n)
    for _ in range(100_000):
        previous, p = p, (1 + (N - n) * p * never_seen / (p @ never_seen)) / N
        if np.abs(p / previous - 1).max() < 1e-11:
            break
    log_choose = special.gammaln(N + 1) - special.gammaln(N - n + 1) - special.gammaln(n + 1)
    return log_choose + (N - n) * np.log(p @ never_seen) + log_record.sum() + np.log(p).sum()


def maximum(function, start):
    options = {"xatol": 1e-7, "fatol": 1e-10, "maxfev": 5000}
    return -optimize.minimize(
        lambda x: -function(x), start, method="Nelder-Mead", options=options
    ).fun


def simulate_counts(seed, N=300, family="poisson", inflation=None, w=0.7, level=0.3, alpha=2.0):
    rng = np.random.default_rng(seed)
    x, group = rng.normal(size=N), rng.choice(["a", "b"], N)
    eta = level + 0.4 * x - (1.3 if family == "binomial" else 0)
    y = distribution(family, eta, alpha).rvs(random_state=rng)
    if inflation:
        y[(rng.random(N) > w) & ((y > 0) | (inflation == "ztoi"))] = 1
    return pd.DataFrame({"y": y, "x": x, "group": group})[y > 0].reset_index(drop=True)


def with_gaps(table, seed, chance=lambda t: special.expit(-0.3 + 0.6 * t["y"])):
    lost = np.random.default_rng(seed).random(len(table)) > chance(table)
    return table.assign(x=table["x"].mask(lost))
