"""Posteriors of pooled sites with a Poisson prior of N, against the sum over whole numbers.

Every design has one shared chance p. The exact posterior uses none of the package's likelihoods.
"""

import logging
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from scipy import special, stats

import pymc_capture as pc

P = 0.5
Rng = np.random.Generator


@dataclass(frozen=True)
class Sites:
    """Simulated sites, with their likelihood in the package and written out apart from it."""

    seen: np.ndarray
    add: Callable[[Any, Any], Any]  # adds the package's likelihood of N and p to the model
    records: Callable[[np.ndarray], np.ndarray]  # the log-likelihood's terms in p alone
    keys: Sequence[Hashable]  # what each site's terms with N depend on
    with_size: Callable[[Any, np.ndarray, np.ndarray], np.ndarray]  # those, at (key, missed, p)


def _three_misses(seen: int, missed: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The terms with N, where an animal is missed with probability (1 − p)³."""
    return (
        special.gammaln(seen + missed + 1) - special.gammaln(missed + 1) + 3 * missed * np.log1p(-p)
    )


def _of_trials(seen: np.ndarray, add: Callable, hits: float, misses: float) -> Sites:
    def records(p: np.ndarray) -> np.ndarray:
        return hits * np.log(p) + misses * np.log1p(-p)

    return Sites(seen, add, records, seen.tolist(), _three_misses)


def _three_occasions(sizes: np.ndarray, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    """The histories of those seen, and the site of each."""
    histories = rng.random((sizes.sum(), 3)) < P
    site, seen = np.repeat(np.arange(len(sizes)), sizes), histories.any(axis=1)
    return histories[seen].astype(int), site[seen]


def _marked(add: Callable) -> Callable[[np.ndarray, Rng], Sites]:
    """Three occasions, whose data go to ``add(N, p, histories, site, sites)``."""

    def design(sizes: np.ndarray, rng: Rng) -> Sites:
        histories, site = _three_occasions(sizes, rng)
        seen = np.bincount(site, minlength=len(sizes))
        hits = histories.sum()
        return _of_trials(
            seen, lambda N, p: add(N, p, histories, site, len(sizes)), hits, histories.size - hits
        )

    return design


def _counts(N: Any, p: Any, histories: np.ndarray, site: np.ndarray, sites: int) -> Any:
    options: dict[str, Any] = {"family": "binomial", "occasions": 3, "group": site}
    return pc.count_likelihood("y", N, pm.math.logit(p), histories.sum(axis=1), **options)


def _histories(N: Any, p: Any, histories: np.ndarray, site: np.ndarray, sites: int) -> Any:
    return pc.history_likelihood("y", N, pm.math.logit(p), histories, group=site)


def _lists(N: Any, p: Any, histories: np.ndarray, site: np.ndarray, sites: int) -> Any:
    return pc.list_likelihood("y", N, pm.math.logit(p), histories, group=site)


def _any_model(N: Any, p: Any, histories: np.ndarray, site: np.ndarray, sites: int) -> Any:
    law = pm.Binomial.dist(3, p)
    log_record = pm.logp(law, histories.sum(axis=1))
    return pc.capture_likelihood("y", N, log_record, pm.logp(law, 0), group=site)


def _recaptures(N: Any, p: Any, histories: np.ndarray, site: np.ndarray, sites: int) -> Any:
    caught, recaptured = np.zeros((2, sites, 3))
    np.add.at(caught, site, histories)
    np.add.at(recaptured, site, histories * (histories.cumsum(axis=1) > 1))
    return pc.recapture_likelihood("y", N, p, caught, recaptured)


def removal(sizes: np.ndarray, rng: Rng) -> Sites:
    histories, site = _three_occasions(sizes, rng)
    first = histories.argmax(axis=1)
    caught = np.zeros((len(sizes), 3), int)
    np.add.at(caught, (site, first), 1)
    return _of_trials(
        caught.sum(axis=1),
        lambda N, p: pc.removal_likelihood("y", N, p, caught),
        len(first),
        first.sum(),
    )


def times(sizes: np.ndarray, rng: Rng) -> Sites:
    """Three days, on each of which an animal escapes with probability 1 − p."""
    counts = rng.poisson(-3 * np.log1p(-P), sizes.sum())
    site, counts = np.repeat(np.arange(len(sizes)), sizes)[counts > 0], counts[counts > 0]
    who, when = np.repeat(np.arange(len(counts)), counts), rng.uniform(0, 3, counts.sum())

    def add(N: Any, p: Any) -> Any:
        log_rate = pm.math.log(-pm.math.log(1 - p))
        return pc.intensity_likelihood(
            "y", N, lambda i, t: log_rate, who, when, duration=3, group=site
        )

    def records(p: np.ndarray) -> np.ndarray:
        return counts.sum() * np.log(-np.log1p(-p)) + 3 * len(counts) * np.log1p(-p)

    seen = np.bincount(site, minlength=len(sizes))
    return Sites(seen, add, records, seen.tolist(), _three_misses)


def trapping(sizes: np.ndarray, rng: Rng) -> Sites:
    """One trap for five nights. It stays empty with probability (1 − p) for each animal left."""
    caught = np.zeros((len(sizes), 5), int)
    for night in range(5):
        caught[:, night] = rng.random(len(sizes)) > (1 - P) ** (sizes - caught.sum(axis=1))
    periods = pd.DataFrame({"traps": 1, "caught": caught.ravel()})
    site = np.repeat(np.arange(len(sizes)), 5)

    def add(N: Any, p: Any) -> Any:
        return pc.trapping_likelihood("y", N, -pm.math.log(1 - p), periods, group=site)

    def with_size(catches: tuple, missed: np.ndarray, p: np.ndarray) -> np.ndarray:
        total = 0 * missed * p
        for night, catch in enumerate(catches):
            log_empty = (missed + sum(catches[night:])) * np.log1p(-p)
            total += np.log(-np.expm1(log_empty)) if catch else log_empty
        return total

    return Sites(caught.sum(axis=1), add, np.zeros_like, list(map(tuple, caught)), with_size)


DESIGNS = {
    "Removal": removal,
    "Recapture totals": _marked(_recaptures),
    "Counts": _marked(_counts),
    "Histories": _marked(_histories),
    "Lists": _marked(_lists),
    "Capture times": times,
    "Trapping": trapping,
    "`capture_likelihood`": _marked(_any_model),
}


def pooled_model(sites: Sites, mean: float) -> pm.Model:
    with pm.Model() as model:
        N = pc.Abundance("N", sites.seen, prior=pm.Poisson.dist(pm.Gamma("rate", 4, 4 / mean)))
        sites.add(N, pm.Beta("p", 2, 2))
    return model


def exact_posterior(sites: Sites, mean: float) -> dict[str, tuple[float, float]]:
    """The mean and sd of p, of the rate and of the number missed, under ``pooled_model``."""
    p, rate = np.linspace(0.15, 0.85, 141), mean * np.linspace(0.5, 2, 151)
    missed = np.arange(int(20 + 3 * mean))[:, None, None]
    log_weight = (sites.records(p) + stats.beta.logpdf(p, 2, 2))[:, None]
    log_weight = log_weight + stats.gamma.logpdf(rate, 4, scale=mean / 4)
    expected, variance = np.zeros((2, len(p), len(rate)))
    for (key, seen), count in Counter(zip(sites.keys, sites.seen, strict=True)).items():
        terms = sites.with_size(key, missed, p[:, None]) + stats.poisson.logpmf(seen + missed, rate)
        shares = special.softmax(terms, axis=0)
        log_weight += count * special.logsumexp(terms, axis=0)
        expected += count * (shares * missed).sum(axis=0)
        variance += count * ((shares * missed**2).sum(axis=0) - (shares * missed).sum(axis=0) ** 2)
    weight = special.softmax(log_weight)

    def moments(values: np.ndarray, within: Any = 0.0) -> tuple[float, float]:
        centre = (weight * values).sum()
        return centre, np.sqrt((weight * ((values - centre) ** 2 + within)).sum())

    return {"p": moments(p[:, None]), "rate": moments(rate), "missed": moments(expected, variance)}


def sampled(sites: Sites, mean: float, draws: int, **options: Any) -> dict[str, np.ndarray]:
    """The draws of what ``exact_posterior`` gives, and of the divergences."""
    options = {"chains": 2, "tune": 500, "random_seed": 1, "nuts_sampler": "nutpie"} | options
    quiet = {"progressbar": False, "compute_convergence_checks": False}
    idata = pm.sample(draws, model=pooled_model(sites, mean), **quiet, **options)
    found = {name: idata["posterior"][name].to_numpy() for name in ("p", "rate", "N")}
    found["missed"] = (found["N"] - sites.seen).sum(axis=-1)
    return found | {"diverging": idata["sample_stats"]["diverging"].to_numpy()}


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    logging.getLogger("pymc").setLevel("WARNING")
    rows = []
    for name, design in DESIGNS.items():
        row = {"Likelihood": name}
        for count, mean in ((300, 1), (80, 4)):
            rng = np.random.default_rng(count)
            sites = design(rng.poisson(mean, count), rng)
            draws = sampled(sites, mean, replicates or 1000)
            exact = exact_posterior(sites, mean)
            shift = max(abs(draws[key].mean() - m) / sd for key, (m, sd) in exact.items())
            ess = min(float(az.ess(draws[key])) for key in exact)
            row[f"{count} sites of {mean}"] = (
                f"{shift:.2f} ({ess:,.0f}; {draws['diverging'].sum()})"
            )
        rows.append(row)
    return pd.DataFrame(rows)
