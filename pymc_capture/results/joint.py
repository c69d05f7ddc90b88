"""The likelihood ratio test that several quantities have given values at once."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import scipy

from custom_ops.kernels.threads import one_blas_thread
from pymc_capture.contract import Specification
from pymc_capture.errors import DataError
from pymc_capture.inference.estimate import Estimate
from pymc_capture.results.constrained import Constraints
from pymc_capture.results.unseen import UNSEEN
from pymc_capture.results.unseen_profile import height_at_unseen_probability
from pymc_capture.results.values import TestResult


@one_blas_thread
@np.errstate(all="ignore")
def joint_test(
    model: Specification | None, estimate: Estimate, hypothesis: Mapping[str, float]
) -> TestResult:
    """Test that each named quantity has its value, with the others free."""
    _check_hypothesis(estimate, hypothesis)
    values = {name: value for name, value in hypothesis.items() if name in estimate.values}
    maximum = estimate.required_maximum
    if len(values) < len(hypothesis):
        height = height_at_unseen_probability(model, estimate, hypothesis[UNSEEN], values)
    else:
        constraints = Constraints.of(estimate, values)
        height = constraints.highest(maximum.surface, maximum.point.x).value
    statistic = max(2 * (maximum.point.value - height), 0.0) / _scale(estimate, values)
    title = ", ".join(f"{name} = {value:g}" for name, value in hypothesis.items())
    pvalue = float(scipy.special.chdtrc(len(hypothesis), statistic))
    return TestResult(f"Ratio test of {title}", statistic, pvalue, df=len(hypothesis))


def _check_hypothesis(estimate: Estimate, hypothesis: Mapping[str, float]) -> None:
    if not hypothesis:
        raise DataError('Give at least one value to test, as in {"N": 400}.')
    for name, value in hypothesis.items():
        if not isinstance(value, Real):
            raise DataError(f"The value of {name} must be a number, not {value!r}.")
        least, most = 0.0, 1.0
        if name != UNSEEN or name in estimate.values:
            estimate.profile(estimate.named(name))  # This raises if it is not in the likelihood.
            least, most = estimate.links[name].range
        is_seen = name == estimate.size_name and value == least
        if not (least < value < most or is_seen):
            raise DataError(
                f"{name} = {value:g} must lie strictly between {least:g} and {most:g}. At an end "
                "of its range χ² does not apply, so a parameter can be tested there only alone."
            )


def _scale(estimate: Estimate, values: Mapping[str, float]) -> float:
    """The divisor that makes the statistic of a two-step fit follow χ², and otherwise 1.

    It is Wald's statistic with step one taken as known, over that which allows for step one. For
    one quantity that is its usual scale.
    """
    if not estimate.scaled:
        return 1.0
    distances = []
    for name, value in values.items():
        link, fitted = estimate.links[name], estimate.values[name]
        distances.append((link.forward(value) - link.forward(fitted)) * link.derivative(fitted))
    places = [list(estimate.values).index(name) for name in values]
    covariance = estimate.covariance
    assert covariance.nominal is not None
    nominal, actual = (
        distances @ np.linalg.solve(matrix[np.ix_(places, places)], distances)
        for matrix in (covariance.nominal, covariance.actual)
    )
    return estimate.usable_scale(float(nominal / actual))
