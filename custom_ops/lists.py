"""The normalizing constant of a log-linear model of lists, as an Op."""

from collections.abc import Callable
from typing import Any

from pytensor.tensor import TensorVariable

from custom_ops.base import RowwiseOp
from custom_ops.kernels import Array, Derivatives
from custom_ops.kernels.lists import log_normalizer


class ListLogNormalizer(RowwiseOp):
    """Each row's log normalizing constant in a log-linear model of lists, with its derivatives.

    The inputs are those of ``list_log_normalizer``.
    """

    input_ranks = (2, 2)

    def function(self) -> Callable[..., Derivatives]:
        def run(effects: Array, features: Array) -> Derivatives:
            if len(effects) != features.shape[1] or len(features) == 0:
                raise ValueError("there must be one effect for each column of the features")
            return log_normalizer(effects, features)

        return run


def list_log_normalizer(effects: Any, features: Any) -> TensorVariable:
    """The log of the normalizing constant of a log-linear model of lists, for each row.

    It is log Σ exp(features @ effects), summed over all the patterns of lists. ``effects`` is
    (terms, rows), and ``features`` is (patterns, terms). A pattern's log-probability is its row of
    ``features @ effects`` less this value.

    Parameters
    ----------
    effects : tensor
    features : matrix

    Returns
    -------
    TensorVariable
        One value for each row.

    Examples
    --------
    >>> import numpy as np
    >>> two_lists = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> np.exp(list_log_normalizer(np.zeros((2, 1)), two_lists).eval(mode="FAST_COMPILE"))
    array([4.])
    """
    return ListLogNormalizer()(effects, features)[0]
