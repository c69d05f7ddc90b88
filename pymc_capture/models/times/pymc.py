"""The likelihood of capture times, for a PyMC model that the user writes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_ops.kernels import Array
from custom_ops.kernels.counts import CountLaw
from pymc_capture.bayes.inputs import current_value, log_of, observed, per_row
from pymc_capture.bayes.potentials import Population
from pymc_capture.errors import DataError, warn
from pymc_capture.inference.quadrature import Panels
from pymc_capture.models.counts.pymc import draw_counts
from pymc_capture.models.times.frailty import frailty_tensors


def intensity_likelihood(
    name: str,
    N: Any,
    log_intensity: Callable[[np.ndarray, np.ndarray], Any],
    individual: Any,
    times: Any,
    *,
    duration: float,
    breaks: Sequence[float] = (),
    group: Any = None,
    sigma: Any = None,
    once_marked: Callable[[np.ndarray, np.ndarray], Any] | None = None,
) -> TensorVariable:
    """The full likelihood of a parametric IntensityModel, in a model of your own.

    For the Cox baseline, give each individual's number of captures to ``count_likelihood``.

    Parameters
    ----------
    log_intensity : function of (individual, time)
        It gets two arrays that broadcast, and returns a tensor, as in ``a + b * z[i] + c * t``.
    individual, times : one element for each capture
        Individuals are numbered from 0, with no gaps.
    duration : float
        The length of the study, which starts at time 0.
    breaks : list of times
        Where the intensity jumps or has a kink. Elsewhere it must be smooth on the scale of an
        eighth of the study, and no more singular at 0 than t^−0.7.
    group : with a vector N, each individual's index into it
        It may end with made-up individuals who have no captures. Each gives the intensity at a site
        where nobody was seen.
    sigma : the standard deviation of a normal effect on the log intensity, which is integrated out
    once_marked : function of (individual, time), optional
        The log intensity after an individual's first capture, if that differs. The predictive
        draws are then NaN.

    Returns
    -------
    TensorVariable
        The whole log-likelihood, which has been added to the model.

    References
    ----------
    Liu, Liu, Li and Qin (2018). Journal of the Royal Statistical Society B 80, 995–1014, section
        3.1.

    Examples
    --------
    >>> import numpy as np, pymc as pm, pymc_capture as pc
    >>> who, when = np.r_[0:30, 0:12], np.arange(1, 43)
    >>> with pm.Model() as model:
    ...     N, level, trend = pc.Abundance("N", seen=30), pm.Normal("level"), pm.Normal("trend")
    ...     rate = lambda i, t: level + trend * t / 42
    ...     _ = pc.intensity_likelihood("times", N, rate, who, when, duration=42)
    >>> round(pc.fit_mle(model).N)
    57
    """
    if not callable(log_intensity):
        raise DataError("log_intensity must be a function of (individual, time).")
    id_table, numbers = observed(individual, "individual")
    id_table.check_whole("individual", numbers, 0, "Number the individuals 0, 1, 2 and so on.")
    who = numbers.astype(int)
    time_table, when = observed(times, "times")
    seen = len(np.unique(who))
    if len(who) != len(when) or who.max() != seen - 1:
        raise DataError("Give an individual for each time, numbered from 0 with no gaps.")
    is_sized = group is not None and np.ndim(current_value(group, "group")) == 1
    rows = max(seen, len(current_value(group, "group"))) if is_sized else seen
    outside = (when < 0) | (when > duration)
    time_table.refuse(outside, "times", when, f"The study runs from 0 to {duration}.")
    panels = Panels.graded(duration).split_at(np.asarray(breaks, dtype=float))
    log_escape = -_integral(log_intensity, rows, panels.nodes[None, :], panels.weights)
    at_captures = pt.broadcast_to(log_intensity(who, when), who.shape)
    along_path = None  # minus the hazard along the path taken, where marking changes the intensity
    if once_marked is not None:
        # Sorted by individual and then by time, a first capture is where the individual changes.
        order = np.lexsort((when, who))
        first = order[np.diff(who[order], prepend=-1) > 0]
        if_marked = pt.broadcast_to(once_marked(who, when), who.shape)
        at_captures = pt.where(np.isin(np.arange(len(who)), first), at_captures, if_marked)
        marked_at = np.r_[when[first], np.full(rows - seen, duration / 2)]
        along_path = -_one_sided_integral(log_intensity, panels, marked_at, before=True)
        along_path -= _one_sided_integral(once_marked, panels, marked_at, before=False)
    # A record's log-probability is the sum of the log intensities at its captures, less its hazard.
    record = pt.inc_subtensor((log_escape if along_path is None else along_path)[who], at_captures)
    counts = np.bincount(who, minlength=rows).astype(float)
    population = Population.of(name, N, rows, np.sign(counts) if rows > seen else None, group)
    if rows > seen:
        sites = current_value(population.group, "group")
        if np.isin(sites[seen:], sites[:seen]).any():
            raise DataError(
                f"There are {rows} group numbers for {seen} individuals. Give one for each, and "
                "further ones only for sites where nobody was seen."
            )
    predictors = [pt.log(-log_escape)]
    if sigma is not None:
        predictors.append(per_row(log_of(sigma), rows, "sigma"))
        record, log_escape = frailty_tensors(record, log_escape, predictors[1], counts, along_path)
    law = CountLaw("poisson", normal=sigma is not None)
    records = population.records(counts, partial(draw_counts, law), pt.stack(predictors))
    if once_marked is not None:
        records = population.records(counts, partial(_no_draws, name), dtype="float64")
    return population.add(name, record, log_escape, records, multimodal=law.normal)


def _integral(log_intensity: Callable, seen: int, nodes: Array, weights: Array) -> Any:
    """Integrate each individual's intensity by quadrature, as a tensor of length ``seen``."""
    at_nodes = pt.as_tensor(log_intensity(np.arange(seen)[:, None], nodes))
    # The ones give everyone a value, even if the intensity does not depend on the individual.
    return (pt.exp(at_nodes) * weights).sum(axis=-1) * np.ones(seen)


def _one_sided_integral(log_intensity: Callable, panels: Panels, first: Array, before: bool) -> Any:
    """Integrate each individual's intensity before its ``first`` capture time, or after it."""
    seen = len(first)
    whole_panels, nodes, weights = panels.one_sided_rule(first, before)
    # Number the panels towards the capture, so that each individual covers the first few in full.
    panel_of_node = np.arange(len(panels.widths))[:: 1 if before else -1].repeat(nodes.shape[1])
    whole_weights = panels.weights * (panel_of_node < whole_panels[:, None])
    over_whole_panels = _integral(log_intensity, seen, panels.nodes[None, :], whole_weights)
    return over_whole_panels + _integral(log_intensity, seen, nodes, weights)


def _no_draws(name: str, rng: np.random.Generator, kinds: Any) -> float:
    """Warn and give NaN in place of predictive draws, which ``once_marked`` does not have."""
    warn(f"The draws of {name!r} are NaN with once_marked. IntensityModel can draw with marked.")
    return np.nan
