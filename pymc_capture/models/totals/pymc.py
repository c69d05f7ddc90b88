"""The likelihoods of removal and recapture totals, for use in a PyMC model."""

import math
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import gammaln

from custom_ops.kernels import Array, Mask
from custom_ops.unseen import full_log_likelihood, unseen_log_likelihood
from pymc_capture.bayes.inputs import at_random_point
from pymc_capture.bayes.observed import ObservedVariable, add_likelihood, drawn
from pymc_capture.bayes.pooling import watch_continuous_sites
from pymc_capture.bayes.sizes.seen import checked_size
from pymc_capture.bayes.sizes.tracing import add_size_term
from pymc_capture.errors import DataError
from pymc_capture.models.totals.likelihood import TotalsLikelihood
from pymc_capture.models.totals.sites import SiteTotals


def removal_likelihood(
    name: str, N: Any, p: Any, caught: Any, effort: Any = None
) -> TensorVariable:
    """The likelihood of RemovalModel, for one site or many, in a model of your own.

    Parameters
    ----------
    N : the population size, usually an Abundance; with several sites, one for each
    p : the chance that a pass catches an animal that is still there
        It is broadcast to the shape of ``caught``, so a value for each site is (sites, 1).
    caught : the catch of each pass, as (passes,) or (sites, passes)
        NaN marks a pass that was not made.
    effort : the effort of each pass, broadcast likewise
        ``p`` is then the chance for one unit of effort, and a pass catches 1 − (1 − p)^effort.

    Returns
    -------
    TensorVariable
        The whole log-likelihood, which has been added to the model.

    References
    ----------
    Moran (1951). Biometrika 38, 307–311.

    Examples
    --------
    >>> import pymc as pm, pymc_capture as pc
    >>> with pm.Model() as model:
    ...     N, p = pc.Abundance("N", seen=164), pm.Beta("p", 1, 1)
    ...     _ = pc.removal_likelihood("fish", N, p, [77, 50, 37])
    >>> round(pc.fit_mle(model).N)
    238
    """
    return _add_totals(name, N, p, SiteTotals.of_removals(caught, effort))


def recapture_likelihood(name: str, N: Any, p: Any, caught: Any, recaptured: Any) -> TensorVariable:
    """The likelihood of RecaptureModel, for one site or many, in a model of your own.

    Parameters
    ----------
    N : the population size, usually an Abundance; with several sites, one for each
    p : the chance that an occasion catches an animal, marked or not
        It is broadcast to the shape of ``caught``, so a value for each site is (sites, 1).
    caught : each occasion's whole catch, as (occasions,) or (sites, occasions)
        NaN marks an occasion on which the site was not visited.
    recaptured : how many of each catch were already marked, in the same shape

    Returns
    -------
    TensorVariable
        The whole log-likelihood, which has been added to the model.

    References
    ----------
    Darroch (1958). Biometrika 45, 343–359.

    Examples
    --------
    >>> import pymc as pm, pymc_capture as pc
    >>> with pm.Model() as model:
    ...     N, p = pc.Abundance("N", seen=130), pm.Beta("p", 1, 1, shape=2)
    ...     _ = pc.recapture_likelihood("fish", N, p, [100, 50], [0, 20])
    >>> round(pc.fit_mle(model).N)
    247
    """
    return _add_totals(name, N, p, SiteTotals.of_recaptures(caught, recaptured))


def _add_totals(name: str, N: Any, p: Any, totals: SiteTotals) -> TensorVariable:
    """Add the likelihood of totals to the model, with an observed catch for each visit."""
    N = pt.as_tensor_variable(N)
    seen, used = totals.new.sum(axis=1), totals.effort > 0
    if len(totals.shape) == 2 and (N.ndim != 1 or N.type.shape[0] not in (None, len(seen))):
        raise DataError(f"{name!r} has {len(seen)} sites, so its N needs that many elements.")
    if len(totals.shape) == 1 and N.ndim:
        raise DataError(
            f"{name!r} is of one site. Give it one element of N, or give caught a row for each."
        )
    checked_N = checked_size(name, N, seen.reshape(totals.shape[:-1]))
    # From here on each array has an element for each visit, which is a pass or occasion made.
    site = np.nonzero(used)[0]
    hazard = -pt.log1p(-_for_each_visit(p, totals.shape, used)) * totals.effort[used]
    log_never_seen = -pt.inc_subtensor(pt.zeros(len(seen))[site], hazard)
    log_p = pt.log1mexp(-hazard)
    captures = totals.caught[used] * log_p + totals.constants[used]
    # The unseen part divides by n! and gives each individual a share of 1/n. Totals do neither.
    constant = (gammaln(seen + 1) + seen * np.log(np.maximum(seen, 1))).sum()
    size_term = partial(_unseen_part, seen)
    total = (captures - totals.escaped[used] * hazard).sum() + constant
    total += size_term(checked_N, log_never_seen).sum()

    sizes = N.ravel()
    unseen = (sizes - seen)[site]
    left = unseen + (seen[:, None] - totals.new.cumsum(axis=1))[used]
    orderings = pt.gammaln(left + totals.new[used] + 1) - pt.gammaln(left + 1)
    pointwise = captures + orderings - (unseen + totals.escaped[used]) * hazard
    values = pt.as_tensor(totals.caught[used].astype(np.int64))
    draw = drawn(values, totals.simulate, sizes, hazard)
    add_size_term(N, size_term, log_never_seen)
    watch_continuous_sites()
    return add_likelihood(name, total, pointwise, ObservedVariable(values, draw))


def _for_each_visit(p: Any, shape: tuple[int, ...], used: Mask) -> TensorVariable:
    """Broadcast ``p`` to the shape of the catches, and pick the visits that were made."""
    p = pt.as_tensor_variable(p).astype(float)
    given = at_random_point(p).shape if None in p.type.shape else p.type.shape
    pairs = zip(given[::-1], shape[::-1], strict=False)
    if p.ndim > len(shape) or any(have not in (1, need) for have, need in pairs):
        raise DataError(
            f"p has shape {given}, which does not broadcast to the {shape} of caught. For a value "
            "at each site, give p[:, None]."
        )
    if given * 2 == shape and shape[0] > 1:
        raise DataError(
            f"p has {shape[0]} values, which could be of the sites or of the occasions. Give "
            "p[:, None] for the sites, or p[None, :] for the occasions."
        )
    return pt.broadcast_to(p, used.shape).ravel()[np.flatnonzero(used)]


def _unseen_part(seen: Array, N: Any, log_never_seen: Any) -> TensorVariable:
    """The terms with N at each site, as those of a table with one row for each site."""
    by_site = unseen_log_likelihood(
        N.reshape(seen.shape), log_never_seen, seen, np.arange(len(seen))
    )
    return by_site if N.ndim else by_site[0]


def totals_graph(likelihood: TotalsLikelihood, N: Any, theta: Any) -> TensorVariable:
    """Build the log-likelihood of totals from the PyTensor variables N and ``theta``.

    It is written as the likelihood of a table whose one row stands for all n animals seen, so that
    the Op for tables of individuals serves totals too.
    """
    hazard = likelihood.hazard_tensor(theta)
    n = likelihood.seen
    caught = likelihood.totals.caught
    # An occasion with no catch may have p = 0, and 0 × log 0 would be NaN.
    with_catch = np.flatnonzero(caught)
    records = (caught[with_catch] * pt.log1mexp(-hazard[with_catch])).sum()
    records -= (likelihood.escaped * hazard).sum()
    # The Op divides by n! and gives each individual a share of 1/n. Totals have neither factor.
    records += likelihood.constants.sum() + math.lgamma(n + 1) + n * math.log(n)
    return full_log_likelihood(N, records[None] / n, -hazard.sum()[None], np.array([n]))
