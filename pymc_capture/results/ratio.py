"""The likelihood ratio test of two nested fits, and the check that two fits can be compared."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from pymc_capture.data.table import quoted
from pymc_capture.errors import DataError, warn
from pymc_capture.results.fit import Fit
from pymc_capture.results.values import TestResult

_ROUNDING = 1e-5


def ratio_test(reduced_fit: Fit, full_fit: Fit) -> TestResult:
    """The likelihood ratio test of a model against a larger one that contains it.

    Both fits must be of the same data, by the same method. Where the statistic does not follow χ²,
    as with the number of classes, there is a warning, and the p-value is only a rough guide.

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
    _check_nested(reduced_fit, full_fit)
    df = _parameters(full_fit) - _parameters(reduced_fit)
    if df < 1:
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
    doubts = list(_doubts(reduced_fit, full_fit))
    for doubt in doubts:
        warn(doubt)
    statistic = max(statistic, 0.0)
    name = "Likelihood ratio test" + " (p is only a rough guide)" * bool(doubts)
    return TestResult(name, statistic, float(scipy.special.chdtrc(df, statistic)), df)


def check_comparable(fits: Sequence[Fit]) -> None:
    """Raise a DataError unless all the fits have the same kind of likelihood, of the same data.

    A fit from ``fit_mle`` does not hold its data, so only its number seen can be checked.
    """
    for fit in fits:
        if not isinstance(fit, Fit):
            raise DataError(f"Give fits, as from model.fit(), not a {type(fit).__name__}.")
        if "likelihood" not in _method(fit) or not np.isfinite(fit.loglik):
            raise DataError(f"A fit by {_method(fit)} has no maximized likelihood to compare.")
    for i, fit in enumerate(fits):
        for other in fits[:i]:
            if _method(fit) != _method(other):
                raise DataError(
                    f"The {_method(other)} cannot be compared with the {_method(fit)}. Fit every "
                    "model by the same method."
                )
            if fit.n != other.n:
                raise DataError(
                    f"The fits are not of the same data: one has {other.n:,} individuals, and "
                    f"another {fit.n:,}. Fit every model to one table, with the same weights."
                )
            if fit.model is not None and other.model is not None:
                _check_same_step_one(other.model, fit.model)
                _check_same_records(other.model, fit.model)


def _method(fit: Fit) -> str:
    return fit._estimate.method.removesuffix(" with N fixed")


def _check_same_step_one(*models: Any) -> None:
    steps = [getattr(model, "_step_one", None) for model in models]
    if (steps[0] is None) != (steps[1] is None):
        raise DataError(
            "A two-step likelihood, of the complete rows, cannot be compared with one of all rows. "
            "Compare models that need the same covariates with gaps."
        )
    if steps[0] and steps[1] and set(steps[0].summary().index) != set(steps[1].summary().index):
        raise DataError("Two-step likelihoods can be compared only with the same missing formula.")


def _check_same_records(first: Any, second: Any) -> None:
    (kind, ours), (other_kind, theirs) = _records(first, second), _records(second, first)
    if kind != other_kind:
        raise DataError(
            f"A likelihood of {kind} cannot be compared with one of {other_kind}: they give the "
            "probabilities of different things. Use one kind of model."
        )
    if not all(np.array_equal(a, b) for a, b in zip(ours, theirs, strict=True)):
        raise DataError(
            "The fits are not of the same data: their captures or their covariates differ. Fit "
            "every model to one table, with the same weights and the same complete rows."
        )


def _records(model: Any, other: Any) -> tuple[str, list[Any]]:
    """What a model's likelihood is of, in words and as arrays that ignore the order of rows."""
    if catches := getattr(model, "_catches", None):
        kind = "catches" if catches.times is None else "trapping times"
        periods = catches.periods
        arrays = [periods.traps, periods.durations, catches.caught, catches.times]
        return kind, [*arrays, catches.recapture, catches.released]
    rows, kind = model._rows, f"the records of a {type(model).__name__}"
    records = model._captures[:, None]
    if hasattr(model, "_records"):
        kind, records = "capture histories", model._records
    frame = pd.DataFrame(records[rows.kind].astype(float))
    times = []
    if events := getattr(model, "_events", None):
        kind = "numbers of captures, with the Cox baseline" if model._is_cox else "capture times"
        times = [np.sort(events.times), events.duration]
    for name in sorted(set(rows.columns) & set(getattr(other, "_rows", rows).columns)):
        column = rows.table.column(name)
        frame[name] = column.to_numpy(float if column.dtype.kind in "biuf" else str)
    keys = pd.util.hash_pandas_object(frame, index=False).to_numpy()
    totals = pd.Series(rows.weights).groupby(keys).sum()
    return kind, [totals.index, totals, *times]


def argument(fit: Fit, name: str, default: Any = None) -> Any:
    return getattr(fit.model, "_arguments", {}).get(name, default)


def _parameters(fit: Fit) -> int:
    """A free covariate distribution has parameters too, which a covariate_formula gives up."""
    return fit._estimate.free_parameters - getattr(fit.model, "_tied_shares", 0)


def _check_nested(reduced: Fit, full: Fit) -> None:
    """Refuse settings under which no value of the larger model's parameters gives the smaller."""
    if reduced.model is None or full.model is None:
        return
    for name in ("family", "occasions", "inflation", "missing"):
        ours, theirs = argument(reduced, name), argument(full, name)
        widened = (name == "inflation" and ours is None) or (
            theirs == "negative_binomial" and ours != "binomial"
        )
        if ours != theirs and not widened:
            raise DataError(
                f"A model with {name}={ours!r} is not a special case of one with {name}={theirs!r}."
                " Give the reduced fit first. Compare models that are not nested by their AIC."
            )
    if full._estimate.size_is_fixed and not (
        reduced._estimate.size_is_fixed and np.isclose(reduced.N, full.N, rtol=1e-9)
    ):
        raise DataError("The second fit holds N fixed, so the first must hold it at that value.")


def _doubts(reduced: Fit, full: Fit) -> Iterator[str]:
    """The reasons why the statistic may not follow χ²."""
    ours, theirs = (argument(fit, "classes", 1) for fit in (reduced, full))
    if ours != theirs:
        yield (
            f"χ² does not apply to the number of classes ({ours} against {theirs}): the smaller "
            "model lies on a boundary of the larger, where some parameters mean nothing. Compare "
            "AICs, or simulate from the smaller model."
        )
    changed = {
        name
        for name in ("family", "inflation", "offset", "covariate_formula")
        if argument(reduced, name) != argument(full, name)
    }
    if "inflation" in changed or ("family" in changed and argument(reduced, "family") == "poisson"):
        yield (
            "χ² does not apply, because the smaller model lies on a boundary of the larger (w = 1, "
            "or an infinite alpha). For a single parameter, fit.ratio_test allows for that."
        )
    if reduced._estimate.scaled or full._estimate.scaled:
        yield "χ² does not apply exactly to two-step fits. fit.ratio_test scales its statistic."
    if loose := sorted(reduced._estimate.undetermined):
        yield f"χ² may not apply: in the reduced fit the data do not determine {quoted(loose)}."
    tied = [getattr(fit.model, "_tied_shares", 0) for fit in (reduced, full)]
    if tied[0] != tied[1] and (all(tied) or full.n < 5 * (max(tied) + 1)):
        yield (
            "χ² does not apply to covariate_formula here. It needs the same strata in both models, "
            "with about five individuals or more in each."
        )
    if reduced.model is None or full.model is None:
        yield "A fit from fit_mle does not hold its data. Check that the two models are nested."
    elif extra := _only_in_reduced(reduced, full) + ["its offset"] * ("offset" in changed):
        yield (
            f"The models may not be nested: {quoted(extra)} of one has no match in the other. χ² "
            "applies only if the reduced model is a special case of the full one."
        )


def _only_in_reduced(reduced: Fit, full: Fit) -> list[str]:
    """The terms that the full model lacks, and the constraints that it has alone."""

    def parts(name: str) -> frozenset[str]:
        return frozenset(("w[Intercept]" if name == "w" else name).split(":"))

    def constraints(fit: Fit) -> set[str]:
        given = argument(fit, "constraints") or []
        return {" ".join(text.split()) for text in ([given] if isinstance(given, str) else given)}

    known = set(map(parts, full.params.index))
    names = [name for name in reduced.params.index if parts(name) not in known]
    if not argument(full, "covariate_formula"):  # A free distribution includes every formula.
        names = [name for name in names if not name.startswith("stratum[")]
    return names + sorted(constraints(full) - constraints(reduced))
