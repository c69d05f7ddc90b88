"""RemovalModel, RecaptureModel and petersen: N from totals, with no record of any individual."""

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_capture.errors import DataError, check_choice
from pymc_capture.inference.quantities import LOG, LOGIT, coefficients
from pymc_capture.models.base import Model
from pymc_capture.models.totals.data import (
    MOST_MARKED,
    MOST_OCCASIONS,
    read_passes,
    read_recaptures,
)
from pymc_capture.models.totals.fit import TotalsFit
from pymc_capture.models.totals.likelihood import (
    EqualEffortLikelihood,
    RecaptureLikelihood,
    UnequalEffortLikelihood,
)
from pymc_capture.models.totals.passes import RemovalSpecification
from pymc_capture.models.totals.recaptures import RecaptureSpecification
from pymc_capture.tables.table import TableLike

_P = tuple(coefficients(["p"], np.eye(1), 0, 1, LOGIT))
_CATCHABILITY = tuple(coefficients(["catchability"], np.eye(1), 0, 1, LOG))
_WEIGHTED = (
    " If it is a weighted total of a survey, it is less precise than a count of that size. Give "
    "the survey's rows to pc.multiplier, or to the command multiplier."
)


class RemovalModel(Model[TotalsFit]):
    """Removal, or depletion: each pass takes each animal that is left with the same probability.

    With effort, that probability is 1 − exp(−catchability × effort). ``fit()`` maximizes the full
    likelihood. Its other methods are "carle-strub", "leslie" and "delury". Where traps fill, use
    TrappingModel.

    Parameters
    ----------
    passes : list of int, DataFrame or path
        The catches in order, or a table of one site. Trailing blanks are passes that were not made.
        A column of passes or of dates gives the order of the rows, and so does such an index.
    caught : str or list of str
        The column of catches. In a table of one row, a column for each pass.
    effort : str, list of str or list of float, optional
        The effort of each pass, laid out as the catches are. By default it is equal.
    occasion : str, optional
        The column of passes, where its name and its values do not show which it is. With no
        column of catches, each row is one animal.
    occasions : int, optional
        How many passes were made, so that a pass with no row caught nothing.

    References
    ----------
    Moran (1951). Biometrika 38, 307–311.
    Carle and Strub (1978). Biometrics 34, 621–630.
    Leslie and Davis (1939). Journal of Animal Ecology 8, 94–113.
    DeLury (1947). Biometrics 3, 145–167.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> model = pc.RemovalModel([90, 60, 41])
    >>> [round(x) for x in (model.fit().N, *model.fit().interval())]
    [270, 226, 388]
    >>> model.fit("carle-strub").N
    266.0
    """

    specification: RemovalSpecification
    _fit_type = TotalsFit

    def __init__(
        self,
        passes: TableLike | Sequence[float] | Any,
        *,
        caught: str | Sequence[str] = "caught",
        effort: str | Sequence[str] | Sequence[float] | None = None,
        occasion: str | None = None,
        occasions: int | None = None,
    ) -> None:
        totals = read_passes(passes, caught, effort, occasion, occasions)
        spent = totals.effort
        likelihood = (
            EqualEffortLikelihood(totals)
            if spent is None
            else UnequalEffortLikelihood(totals, spent)
        )
        self.specification = RemovalSpecification(
            kind="catches by pass",
            seen=likelihood.seen,
            size=1,
            parameters=_P if spent is None else _CATCHABILITY,
            rebuild=partial(RemovalModel, caught=totals.names[0], effort=totals.names[1]),
            notes=totals.notes,
            unit="pass",
            likelihood=likelihood,
        )


class RecaptureModel(Model[TotalsFit]):
    """Marking and recapture on several occasions, where only the totals are known.

    Each occasion has a separate probability of capture.

    ``fit()`` maximizes Darroch's likelihood, and gives the N of a HistoryModel with "~ occasion".
    Its other methods are "schnabel", "chapman" and "schumacher". With more than two occasions,
    "chapman" is Schnabel's estimator with 1 added to the recaptures.

    Parameters
    ----------
    totals : DataFrame or path
        A row for each occasion, from the first marking on. A column such as ``occasion`` or
        ``period`` gives the order of the rows.
    caught : str or list of str
        The column of the whole catch, marked or not. In a table of one row, one for each occasion.
    recaptured : str or list of str
        The column of how many in the catch were already marked, laid out in the same way.

    References
    ----------
    Darroch (1958). Biometrika 45, 343–359.
    Schnabel (1938). American Mathematical Monthly 45, 348–352.
    Schumacher and Eschmeyer (1943). Journal of the Tennessee Academy of Science 18, 228–249.

    Examples
    --------
    >>> import pandas as pd, pymc_capture as pc
    >>> totals = pd.DataFrame({"caught": [52, 61, 48, 70, 66], "recaptured": [0, 7, 11, 24, 27]})
    >>> model = pc.RecaptureModel(totals)
    >>> [round(model.fit(method).N) for method in ("full", "schnabel", "chapman")]
    [444, 446, 439]
    """

    specification: RecaptureSpecification
    _fit_type = TotalsFit

    def __init__(
        self,
        totals: TableLike,
        *,
        caught: str | Sequence[str] = "caught",
        recaptured: str | Sequence[str] = "recaptured",
    ) -> None:
        study = read_recaptures(totals, caught, recaptured)
        if len(study.caught) > MOST_OCCASIONS:
            raise DataError(
                f"There are {len(study.caught):,} occasions, and the limit is {MOST_OCCASIONS:,}. "
                "Each row holds the totals of one occasion. For a log, see pc.to_histories."
            )
        likelihood = RecaptureLikelihood(study)
        names = [f"p[{j + 1}]" for j in likelihood.occasions]
        self.specification = RecaptureSpecification(
            kind="recapture totals",
            seen=likelihood.seen,
            size=len(names),
            parameters=coefficients(names, np.eye(len(names)), 0, len(names), LOGIT),
            rebuild=partial(RecaptureModel, caught=study.names[0], recaptured=str(study.names[1])),
            notes=study.notes,
            unit="occasion",
            likelihood=likelihood,
        )


def two_samples(first: float, second: float, both: float) -> RecaptureModel:
    """Check the sizes of two samples and of their overlap, and build their RecaptureModel."""
    for name, value in {"first": first, "second": second, "both": both}.items():
        least = 0 if name == "both" else 1
        if not (isinstance(value, Real) and least <= value <= MOST_MARKED and value % 1 == 0):
            is_fraction = isinstance(value, Real) and value > 0 and value % 1 > 0
            raise DataError(
                f"{name} is {value!r}, but must be a whole number from {least} to {MOST_MARKED:,}."
                + _WEIGHTED * is_fraction
            )
    if both > min(first, second):
        raise DataError(
            f"{both:,.0f} cannot be in both samples, since one has only {min(first, second):,.0f}. "
            "Give the size of the first, the size of the second, and then the number in both. "
            "Each size includes those in both."
        )
    return RecaptureModel(pd.DataFrame({"caught": [first, second], "recaptured": [0, both]}))


def petersen(first: int, second: int, both: int, method: str = "full") -> TotalsFit:
    """Estimate N from two samples. For a posterior, call ``fit.model.sample()``.

    Parameters
    ----------
    first : int
        The number marked in the first sample, with those that were later caught again.
    second : int
        The size of the second sample, with those that were marked.
    both : int
        How many of the second were marked.
    method : "full" or "chapman"
        The full likelihood, or Chapman's estimator, which also exists with no recaptures.

    Returns
    -------
    Fit

    References
    ----------
    Chapman (1951). University of California Publications in Statistics 1, 131–160.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> fit = pc.petersen(300, 80, 20)
    >>> [round(x) for x in (fit.N, *fit.interval())]
    [1191, 859, 1794]
    >>> pc.petersen(300, 80, 20, "chapman").N
    1160.0
    """
    check_choice("method", method, ("full", "chapman"))
    return two_samples(first, second, both).fit(method)
