"""The likelihood of totals as a PyTensor graph."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_ops.unseen import full_log_likelihood
from pymc_capture.models.totals.likelihood import TotalsLikelihood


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
