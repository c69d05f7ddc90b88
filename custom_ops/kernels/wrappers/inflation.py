"""One-inflation of any count family f (Liu et al., 2022, equations 1 and 5).

A share 1 − w is caught exactly once, whatever f says. The count y then has the distribution h:

    ztoi:  h(y) = w f(y) + (1 − w) 1(y = 1)
    oizt:  h(0) = f(0), and above 0, h(y) = w f(y) + (1 − w)(1 − f(0)) 1(y = 1)
    hurdle:  h(1) = 1 − w, and elsewhere h(y) = w f(y) / (1 − f(1))

The logit of w is one more predictor, after those of the family.
"""

import math

import numpy as np

from custom_ops.kernels import Array, Derivatives, kernel
from custom_ops.kernels.special import empty_derivatives, logistic

INFLATIONS = {"ztoi": "of the population", "oizt": "of those caught", "hurdle": "of the population"}
"""For each kind of inflation, the group in which a share 1 − w is caught exactly once."""


@kernel
def beyond_hurdle(plain: Derivatives, one: Derivatives, includes_one: Array) -> Derivatives:
    """Condition a probability P on the count not being 1, as the hurdle model needs.

    ``plain`` is log P and ``one`` is log f(1). The result is log((P − c f(1)) / (1 − f(1))) with
    its derivatives, where c is ``includes_one``: 1 if P includes f(1), and otherwise 0.
    """
    size, rows = plain.gradient.shape
    value, gradient, hessian = empty_derivatives(size, rows)
    for i in range(rows):
        # ``rest`` is the share of P that is left without f(1), ``taken`` is the ratio of what is
        # removed to what is left, and ``odds`` is f(1) / (1 − f(1)).
        rest = -math.expm1(one.value[i] - plain.value[i]) if includes_one[i] else 1.0
        # Where P is f(1) itself, nothing is left and the derivatives do not matter.
        taken, odds = 1 / rest - 1 if rest > 0 else 0.0, 1 / math.expm1(-one.value[i])
        value[i] = plain.value[i] + math.log(rest * (1 + odds)) if rest > 0 else -math.inf
        for j in range(size):
            gap = plain.gradient[j, i] - one.gradient[j, i]
            gradient[j, i] = plain.gradient[j, i] + taken * gap + odds * one.gradient[j, i]
            for k in range(size):
                gaps = (1 + taken) * gap * (plain.gradient[k, i] - one.gradient[k, i])
                outer = (1 + odds) * one.gradient[j, i] * one.gradient[k, i]
                hessian[j, k, i] = (1 + taken) * plain.hessian[j, k, i] - taken * gaps
                hessian[j, k, i] += (odds - taken) * one.hessian[j, k, i] + odds * outer
    return Derivatives(value, gradient, hessian)


@kernel
def inflate(
    plain: Derivatives, zero: Derivatives, logits: Array, counts: Array, truncate_first: bool
) -> Derivatives:
    """Compute log h(count) with its derivatives, from log f(count) and log f(0) with theirs.

    ``plain`` is log f(count), and ``logits`` are those of w. ``truncate_first`` chooses oizt over
    ztoi, and only then does ``zero``, which is log f(0), affect the result.
    """
    log_f, f_gradient, f_hessian = plain
    log_zero, zero_gradient, zero_hessian = zero
    last = len(f_gradient)
    value, gradient, hessian = empty_derivatives(last + 1, len(counts))
    difference = np.empty(last + 1)
    for i in range(len(counts)):
        w, inflated, log_w, log_inflated = logistic(logits[i])
        if truncate_first and counts[i] == 0:
            # Under oizt, h(0) = f(0) does not depend on w.
            inflated, log_w = 0.0, 0.0
        # h has two sources: the family, and for a count of 1 the inflation. ``ordinary`` and
        # ``excess`` are their posterior probabilities.
        value[i] = log_w + log_f[i]
        ordinary, excess, odds_missed = 1.0, 0.0, 0.0
        if counts[i] == 1:
            if truncate_first:
                caught = -math.expm1(log_zero[i])
                log_inflated += math.log(caught)
                odds_missed = math.exp(log_zero[i]) / caught
            ordinary, excess, log_ordinary, log_excess = logistic(value[i] - log_inflated)
            # Either source over its posterior probability is h. The larger is more accurate.
            value[i] = value[i] - log_ordinary if ordinary > 0.5 else log_inflated - log_excess
        for j in range(last):
            excess_score = -odds_missed * zero_gradient[j, i]
            gradient[j, i] = ordinary * f_gradient[j, i] + excess * excess_score
            difference[j] = f_gradient[j, i] - excess_score
        gradient[last, i] = ordinary * inflated - excess * w
        difference[last] = 1.0
        for j in range(last + 1):
            for k in range(last + 1):
                # The variance of the two sources' scores, to which their mean Hessian is added.
                hessian[j, k, i] = ordinary * excess * difference[j] * difference[k]
                if j < last and k < last:
                    outer = (1 + odds_missed) * zero_gradient[j, i] * zero_gradient[k, i]
                    hessian[j, k, i] += ordinary * f_hessian[j, k, i]
                    hessian[j, k, i] -= excess * odds_missed * (zero_hessian[j, k, i] + outer)
        hessian[last, last, i] -= w * inflated
    return Derivatives(value, gradient, hessian)
