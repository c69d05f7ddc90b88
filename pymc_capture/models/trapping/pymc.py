"""The likelihood of a trapping study, in a model of the user's own."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_ops.kernels import Array, Index
from custom_ops.trapping import CountedPeriods, TimedPeriods
from custom_ops.unseen import group_totals
from pymc_capture.bayes.inputs import current_value, is_fixed, per_row
from pymc_capture.bayes.observed import ObservedVariable, add_likelihood, drawn
from pymc_capture.bayes.pooling import watch_continuous_sites
from pymc_capture.bayes.sizes.seen import checked_groups, checked_size
from pymc_capture.bayes.sizes.tracing import add_size_term, is_whole
from pymc_capture.errors import DataError
from pymc_capture.models.trapping.data import Catches
from pymc_capture.models.trapping.process import run_period
from pymc_capture.tables.periods import period_keys
from pymc_capture.tables.table import Table, TableLike


def trapping_likelihood(
    name: str,
    N: Any,
    alpha: Any,
    periods: TableLike,
    events: TableLike | None = None,
    *,
    design: str = "removal",
    beta: Any = None,
    group: Any = None,
) -> TensorVariable:
    """The likelihood of TrappingModel, in a model of your own.

    Parameters
    ----------
    N : the population size, usually an Abundance
    alpha : the rate at which one empty trap catches one unmarked animal
    periods, events, design : as for TrappingModel
    beta : the rate for a marked animal, if it is not ``alpha``
    group : with a vector N, each period's index into it, or the name of a column that holds that
        If the sites' periods have the same names, ``events`` needs that column too.

    ``alpha`` and ``beta`` are positive, with one value or one for each row of ``periods``.

    Returns
    -------
    TensorVariable
        The whole log-likelihood, which has been added to the model.

    References
    ----------
    Yip, Xi and Liu (2007). Statistica Sinica 17, 1215–1236, equation 6.
    Good, Lewis, Gaskins and Howell (1979). Biometrika 66, 485–494.

    Examples
    --------
    >>> import pymc as pm, pymc_capture as pc
    >>> with pm.Model() as model:
    ...     N = pc.Abundance("N", seen=394)
    ...     alpha = pm.LogNormal("alpha", -8, 2)
    ...     _ = pc.trapping_likelihood("rats", N, alpha, pc.load_rattus())
    >>> round(pc.fit_mle(model).N)
    506
    """
    N = pt.as_tensor_variable(N)
    if group is None:
        sites = [Catches.of(periods, events, design, allow_empty=is_whole(N))]
        order = sites[0].periods.order
    else:
        sites, order = _split_by_site(name, N, Table.of(periods, "periods"), events, design, group)
    if beta is not None and not sites[0].released:
        raise DataError('beta is the hazard of marked animals, so it needs design="recapture".')

    def log_by_period(hazard: Any, label: str) -> TensorVariable:
        """The log hazard of each period, moved from the user's order into that of site and time."""
        return pt.log(per_row(hazard, len(order), label).astype(float))[order]

    log_alpha = log_by_period(alpha, "alpha")
    log_beta = log_alpha if beta is None else log_by_period(beta, "beta")
    seen = np.array([site.seen for site in sites])
    checked_N = checked_size(name, N, seen[0] if group is None else seen)
    by_period = _by_period(sites, checked_N, log_alpha, log_beta)
    caught = pt.as_tensor(np.concatenate([site.caught for site in sites]).astype(np.int64))
    draw = drawn(caught, partial(_simulate_sites, sites), N, log_alpha, log_beta)
    add_size_term(N, partial(_by_site, sites), log_alpha, log_beta)
    watch_continuous_sites()
    return add_likelihood(name, by_period.sum(), by_period, ObservedVariable(caught, draw))


def _split_by_site(
    name: str, N: Any, periods: Table, events: TableLike | None, design: str, group: Any
) -> tuple[list[Catches], Index]:
    """Read each site's catches. Also gives the user's rows of periods, by site and then by time."""
    if not is_fixed(group):
        raise DataError("The tables of a trapping study are fixed, so group cannot be pm.Data.")
    indices, count = checked_groups(
        name, N, periods.column(group) if isinstance(group, str) else group
    )
    site_of_period = current_value(indices, "group")
    if len(site_of_period) != len(periods):
        raise DataError(
            f"There are {len(site_of_period)} group numbers for {len(periods)} periods. Give one "
            "for each."
        )
    count = int(current_value(count, "group"))
    if len(idle := np.setdiff1d(np.arange(count), site_of_period)):
        raise DataError(f"{name!r} has no period in group {idle[0]}. Leave that site out of N.")
    captures = None if events is None else Table.of(events, "events", allow_empty=True)
    if captures is not None:
        site_of_capture = _sites_of_captures(captures, periods, site_of_period, group)
    sites, order = [], []
    for site in range(count):
        here = None if captures is None else captures.where(site_of_capture == site)
        sites.append(Catches.of(periods.where(site_of_period == site), here, design, True))
        order.append(np.flatnonzero(site_of_period == site)[sites[-1].periods.order])
    return sites, np.concatenate(order)


def _sites_of_captures(events: Table, periods: Table, site_of_period: Index, group: Any) -> Any:
    """Each capture's index into N, from its column of that or else from its period."""
    if isinstance(group, str) and events.find(group):
        sites = events.numbers(group)
        remedy = "No period has that group. Correct it, or add that site's periods."
        events.refuse(~np.isin(sites, site_of_period), group, sites, remedy)
        return sites
    labels = periods.complete("period", "Every period needs its name.")
    keys = period_keys(labels, labels)
    remedy = (
        "Several periods have that name, so a capture's site is not known. Give both tables a "
        "column of the index into N, and give its name as group."
    )
    periods.refuse(keys.duplicated(), "period", labels, remedy)
    named = events.complete("period", "Every capture needs its period.")
    period = keys.get_indexer(period_keys(named, labels))
    events.refuse(period < 0, "period", named, "Correct it, or add that period to periods.")
    return site_of_period[period]


def _simulate_sites(
    sites: Sequence[Catches], rng: np.random.Generator, N: Array, log_alpha: Array, log_beta: Array
) -> Array:
    """Simulate each period's catch at every site."""
    site_of_period = _site_of_period(sites)
    catches = []
    for i, (site, size) in enumerate(zip(sites, N.ravel(), strict=True)):
        here = site_of_period == i
        catches.append(_simulate_catches(site, rng, size, log_alpha[here], log_beta[here]))
    return np.concatenate(catches)


def _simulate_catches(
    catches: Catches, rng: np.random.Generator, N: float, log_alpha: Array, log_beta: Array
) -> list[int]:
    """Simulate each period's catch in a new study, with hazards that may differ by period."""
    periods = catches.periods
    caught = []
    marked = 0.0
    events = np.empty((int(min(periods.traps.max(), N)) + 2, 2))
    alphas = np.exp(log_alpha)
    betas = np.exp(log_beta) * catches.released  # A removed animal has a hazard of 0.
    for traps, duration, alpha, beta in zip(
        periods.traps, periods.durations, alphas, betas, strict=True
    ):
        count = run_period(rng, traps, duration, float(N) - marked, marked, alpha, beta, events)
        marked += count - events[:count, 1].sum()
        caught.append(count)
    return caught


def trapping_graph(catches: Catches, N: Any, log_alpha: Any, log_beta: Any) -> Any:
    """The log-likelihood as a PyTensor expression.

    Each log hazard is one value, or one for each period.
    """
    return _by_period([catches], N, log_alpha, log_beta).sum()


def _site_of_period(sites: Sequence[Catches]) -> Index:
    return np.repeat(np.arange(len(sites)), [len(site.caught) for site in sites])


def _by_period(sites: Sequence[Catches], N: Any, log_alpha: Any, log_beta: Any) -> Any:
    """The log-likelihood of each period of each site, given the site's earlier periods."""
    seen_so_far = np.concatenate([site.seen - site.seen_later for site in sites])
    summary = np.hstack([site.summary for site in sites])
    sizes = N[_site_of_period(sites)] if N.ndim else N
    zeros = np.zeros(len(seen_so_far))  # Adding these gives a value for each period.
    # The first predictor is the number of unmarked animals left at the end of each period.
    predictors = [sizes - seen_so_far, log_alpha + zeros, log_beta + zeros]
    if sites[0].times is None:
        return CountedPeriods()(predictors[:2], summary)[0]
    return TimedPeriods()(predictors, summary)[0]


def _by_site(sites: Sequence[Catches], N: Any, log_alpha: Any, log_beta: Any) -> Any:
    """The log-likelihood of each element of N."""
    by_period = _by_period(sites, N, log_alpha, log_beta)
    return (
        group_totals(by_period, _site_of_period(sites), len(sites)) if N.ndim else by_period.sum()
    )
