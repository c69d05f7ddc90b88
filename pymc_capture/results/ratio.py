"""The likelihood ratio test of two nested fits, and the check that two fits can be compared."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import scipy

from pymc_capture.errors import DataError, quoted, warn
from pymc_capture.results.fit import Fit
from pymc_capture.results.values import TestResult

_ROUNDING = 1e-5  # A statistic this little below 0 is put down to numerical error.


def ratio_test(reduced_fit: Fit, full_fit: Fit) -> TestResult:
    """The likelihood ratio test of a model against a larger one that contains it.

    Both fits must be of the same data, by the same method. Where the statistic does not follow χ²,
    as with the number of classes, there is a warning, and the p-value is only a rough guide.

    Parameters
    ----------
    reduced_fit : Fit
        The fit of the smaller model.
    full_fit : Fit
        The fit of the larger model.

    Returns
    -------
    TestResult

    Raises
    ------
    DataError
        If the fits cannot be compared, or the first is plainly not a special case of the second.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> mice, nights = pc.load_deer_mice(), [f"y{j}" for j in range(1, 7)]
    >>> reduced = pc.HistoryModel("~ marked", mice, histories=nights).fit()
    >>> full = pc.HistoryModel("~ marked + sex", mice, histories=nights).fit()
    >>> print(pc.ratio_test(reduced, full))
    Likelihood ratio test: statistic 11.69 on 1 df, p = 0.00063
    """
    check_comparable([reduced_fit, full_fit])
    if full_fit.estimate.options.N not in (None, reduced_fit.estimate.options.N):
        raise DataError("The second fit holds N fixed, so the first must hold it at that value.")
    caveats = list(_chi_square_caveats(reduced_fit, full_fit))
    # A free covariate distribution has parameters too, which a covariate_formula gives up.
    fewer, more = (f.estimate.free_parameters - tied_shares(f) for f in (reduced_fit, full_fit))
    if (df := more - fewer) < 1:
        raise DataError(
            "The second fit must have more free parameters than the first. Give the reduced fit "
            "first. Compare models that are not nested by their AIC."
        )
    statistic = 2 * (full_fit.loglik - reduced_fit.loglik)
    if statistic < -_ROUNDING:
        raise DataError(
            "The reduced fit has the higher likelihood, so it is not a special case of the other. "
            "Compare models that are not nested by their AIC."
        )
    for caveat in caveats:
        warn(caveat)
    statistic = max(statistic, 0.0)
    name = "Likelihood ratio test (p is only a rough guide)" if caveats else "Likelihood ratio test"
    return TestResult(name, statistic, float(scipy.special.chdtrc(df, statistic)), df)


def check_comparable(fits: Sequence[Fit]) -> None:
    """Raise a DataError unless all the fits have the same kind of likelihood, of the same data.

    A fit from ``fit_mle`` does not hold its data, so only its number seen can be checked.
    """
    for fit in fits:
        if not isinstance(fit, Fit):
            raise DataError(f"Give fits, as from model.fit(), not a {type(fit).__name__}.")
        if fit.estimate.options.method not in ("full", "conditional"):
            raise DataError(
                f"A fit by {fit.estimate.method} has no maximized likelihood to compare."
            )
    for first, second in combinations(fits, 2):
        one, other = first.estimate, second.estimate
        if (one.is_full, one.options.penalized) != (other.is_full, other.options.penalized):
            raise DataError(
                f"The {one.method} cannot be compared with the {other.method}. Fit every model by "
                "the same method."
            )
        if first.n != second.n:
            raise DataError(
                f"The fits are not of the same data: one has {first.n:,} individuals, and "
                f"another {second.n:,}. Fit every model to one table, with the same weights."
            )
        first_model, second_model = first.specification, second.specification
        if not (first_model and second_model):
            continue
        if first_model.kind != second_model.kind:
            raise DataError(
                f"A likelihood of {first_model.kind} cannot be compared with one of "
                f"{second_model.kind}: they give the probabilities of different things. Use one "
                "kind of model."
            )
        if not first_model.has_same_data(second_model):
            raise DataError(
                "The fits are not of the same data: their captures or their covariates differ. Fit "
                "every model to one table, with the same weights and the same complete rows."
            )


def tied_shares(fit: Fit) -> int:
    """How many free shares of the strata the fit's ``covariate_formula`` replaced, if any."""
    return fit.specification.tied_shares if fit.specification else 0


def _chi_square_caveats(reduced: Fit, full: Fit) -> Iterator[str]:
    """Give each reason why the ratio statistic of two fits may not follow χ²."""
    if reduced.estimate.scaled or full.estimate.scaled:
        yield "χ² does not apply exactly to two-step fits. fit.ratio_test scales its statistic."
    if names := sorted(reduced.estimate.undetermined):
        yield f"χ² may not apply: in the reduced fit the data do not determine {quoted(names)}."
    if reduced.specification is None or full.specification is None:
        yield "A fit from fit_mle does not hold its data. Check that the two models are nested."
        return
    yield from reduced.specification.irregularities(full.specification)
    if extra := reduced.specification.unmatched_terms(full.specification):
        yield (
            f"The models may not be nested: {quoted(extra)} of one has no match in the other. χ² "
            "applies only if the reduced model is a special case of the full one."
        )
