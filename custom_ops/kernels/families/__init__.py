"""The distributions of a count of captures. A new one is a module here and a line in FAMILIES."""

from custom_ops.kernels.families.binomial import BINOMIAL
from custom_ops.kernels.families.geometric import GEOMETRIC
from custom_ops.kernels.families.negative_binomial import NEGATIVE_BINOMIAL
from custom_ops.kernels.families.poisson import POISSON

FAMILIES = {
    "poisson": POISSON,
    "binomial": BINOMIAL,
    "geometric": GEOMETRIC,
    "negative_binomial": NEGATIVE_BINOMIAL,
}
