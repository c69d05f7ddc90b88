"""HistoryModel: N from the occasions on which each individual was caught."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from pymc_capture.errors import DataError, check_choice
from pymc_capture.formulas.parsing import check_reserved, parse
from pymc_capture.formulas.summaries import with_summaries
from pymc_capture.models.histories.data import PAST, occasion_frame
from pymc_capture.models.histories.history_terms import (
    PastFunction,
    UserTermPatterns,
    history_terms_of,
)
from pymc_capture.models.histories.interrupted import (
    InterruptedPatterns,
    InterruptedUserTermPatterns,
)
from pymc_capture.models.histories.patterns import HistoryPatterns
from pymc_capture.models.patterns.data import Settings, with_records
from pymc_capture.models.patterns.model import PatternModel
from pymc_capture.models.patterns.reading import PatternReader
from pymc_capture.tables.overlooked import unused_effort
from pymc_capture.tables.table import Table, TableLike


class HistoryModel(PatternModel):
    """The logit of capture on each occasion, given the past, in one or more latent classes.

    This is the recursive model of Forcina and Bartolucci (2021). It includes those of Otis et al.
    (1978) and of Huggins (1989).

    Parameters
    ----------
    formula : str
        The logit of capture. Besides columns it may use ``occasion`` and ``latent`` (factors),
        ``marked`` (caught before), ``last`` (caught on the previous occasion) and ``times`` (the
        number of earlier captures). A formula is code.
    data : DataFrame or path
        One row for each individual seen, or for each kind of individual with ``weights``.
    histories : str or list of str
        A 0/1 column for each occasion, in order, or one column of strings such as "0110".
    classes : int
        The number of latent classes.
    class_formula : str, optional
        Covariates of the class weights, as in "~ sex".
    covariate_formula : str, optional
        A multinomial logit for the population's covariates. By default their distribution is free.
    occasion_data : DataFrame or path, optional
        One row for each occasion, in order, with columns such as effort that the formula may use.
    constraints : list of str, optional
        Linear equations in the names of ``fit.params``, such as "marked = 0".
    weights : str, optional
        A column, or an expression of columns: the number of individuals in each row.
    heterogeneity : None or "normal"
        Add each individual's own normal effect, of standard deviation sigma, to its logits.
    missing : None or "one-step"
        Keep the rows that lack some covariates. Those without gaps must be discrete.
    history_terms : dict, optional
        More terms for the formula, by name. Each is a function from the tuple of 0s and 1s before
        an occasion to a number, as in {"recent": lambda past: sum(past[-2:])}.
    unsurveyed : bool
        Take a missing cell, or "." in a string, for an occasion with no survey of that individual.
    losses : str, optional
        A 0/1 column: 1 if the individual died or was removed at its last capture. By default
        ``lost_on_capture``, which ``pc.read`` and ``pc.to_histories`` make where they find losses.
    drop_unseen : bool
        Leave out the rows with no capture, which are otherwise refused.

    References
    ----------
    Forcina and Bartolucci (2021). Estimating the size of a closed population by modeling latent and
        observed heterogeneity, equation 4.
    Otis, Burnham, White and Anderson (1978). Wildlife Monographs 62.
    Huggins (1989). Biometrika 76, 133–140.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> nights = [f"y{j}" for j in range(1, 7)]
    >>> fit = pc.HistoryModel("~ marked", pc.load_deer_mice(), histories=nights).fit()
    >>> [round(x, 1) for x in (fit.N, *fit.interval())]
    [40.8, 38.0, 53.9]
    """

    _placeholder = staticmethod(partial(with_records, "histories"))

    def __init__(
        self,
        formula: str,
        data: TableLike,
        *,
        histories: str | Sequence[str] = "ch",
        classes: int = 1,
        class_formula: str | None = None,
        covariate_formula: str | None = None,
        occasion_data: TableLike | None = None,
        constraints: Sequence[str] | None = None,
        weights: str | None = None,
        heterogeneity: str | None = None,
        missing: str | None = None,
        history_terms: Mapping[str, PastFunction] | None = None,
        unsurveyed: bool = False,
        losses: str | None = None,
        drop_unseen: bool = False,
    ) -> None:
        check_choice("heterogeneity", heterogeneity, (None, "normal"))
        given = None if occasion_data is None else Table.of(occasion_data, "occasion_data")
        table, terms = Table.of(data), parse(formula)
        settings = Settings(
            formula, classes, class_formula, covariate_formula, constraints, heterogeneity, missing
        )
        outside = [name for name in terms.columns if given and given.find(name)]
        built_in = ("occasion", *PAST, "latent")
        functions = history_terms_of(history_terms, terms, [*built_in, *outside])
        reserved = (*built_in, *functions)
        check_reserved(terms, reserved, table)
        for name in filter(table.find, outside):
            raise DataError(
                f"{name!r} is in both the data and occasion_data. Rename one of the two."
            )
        own = terms.without([*reserved, *outside])
        reader = PatternReader(HistoryPatterns.unit, drop_unseen, unsurveyed, losses)
        records = settings.read(table, weights, histories, own, reserved, reader)
        by_occasion = occasion_frame(given, records.captures.shape[1], terms)
        if given is not None and "occasion" not in terms.columns:
            settings.notes += unused_effort(given, terms.columns, "add it to the formula")
        terms = with_summaries(terms, by_occasion)
        parts: list[Any] = [
            terms,
            records,
            classes,
            by_occasion,
            *([functions] if functions else []),
        ]
        kind: Callable[..., HistoryPatterns] = UserTermPatterns if functions else HistoryPatterns
        if (read := settings.recorded).has_gaps or read.losses:
            kind = partial(
                InterruptedUserTermPatterns if functions else InterruptedPatterns, read.losses
            )
        layout = {"histories": histories, "occasion_data": given, "history_terms": functions}
        self._specify(
            kind(*parts), settings, unsurveyed=read.has_gaps, losses=read.losses, **layout
        )
