"""The pseudo-likelihood of a count and a survey as a PyTensor graph."""

from typing import Any

import pytensor.tensor as pt

from pymc_capture.models.multiplier.likelihood import MultiplierLikelihood


def multiplier_graph(likelihood: MultiplierLikelihood, N: Any, theta: Any) -> Any:
    count, spread = likelihood.count, likelihood.spread
    log_p = -pt.softplus(-theta[0]) if spread else pt.log(count / N)
    value = likelihood.constants.sum() + likelihood.marked * log_p
    if likelihood.unmarked:
        value += likelihood.unmarked * pt.log1mexp(log_p)
    return value - ((pt.log(N / count) + log_p) / spread) ** 2 / 2 if spread else value
