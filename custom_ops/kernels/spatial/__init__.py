"""The probability of a spatial capture record, averaged over where the animal might live.

The habitat is a set of cells, each a possible activity centre. Given the centre, the
log-probability of a record is a sum of a few *terms*, each a simple function of the detectors'
hazards. Animals share most of their terms, so a term is computed once for all who use it.

The cells are taken in *tiles* of neighbours. A tile's arrays stay in the processor's cache, and a
detector or an animal that is far from a tile is skipped.

A function on a tile is held as a *stack*, of shape (layers, TILE). Its layers are the value, the
derivative in each coefficient and, if wanted, the second derivatives (j, k) for k ≤ j.
"""

from typing import NamedTuple

from custom_ops.kernels import Array

TILE = 64

# The detection functions.
HALFNORMAL, EXPONENTIAL, HAZARD_HALFNORMAL = range(3)

# The kinds of term, each a function of a total hazard H.
TOTAL = 0  # H
LOG = 1  # log H, of a single detector
CAUGHT = 2  # log((exp(H) − 1) / H), which is what a capture adds to log H in place of a miss
SEEN = 3  # log(1 − exp(−H))


class Plan(NamedTuple):
    """Which terms there are, and which of them each record adds up.

    A *setting* is one pair of values of the two predictors, logit g0 and log σ. A term's H is a
    multiple of its base, which is a term of the kind TOTAL, plus its own weighted hazards. The
    tables hold floats, even for indices, because an Op hands them over as tensors.
    """

    design: Array  # (settings, 2, coefficients): the derivatives of the two predictors
    hazards: Array  # (hazards, 4): setting, x, y and weight; a term's own are sorted by setting
    terms: Array  # (terms, 5): kind, base or −1, the base's multiple, first hazard, end of hazards
    uses: Array  # (uses, 2): term and multiple
    records: Array  # (records, 2): first use, end of uses
