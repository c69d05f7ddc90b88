"""pc.estimate: one estimate of N from the data, with no formula to write."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_capture.errors import recorded_warnings, warn
from pymc_capture.estimation.procedure import Procedure, check_method
from pymc_capture.estimation.result import PopulationEstimate
from pymc_capture.estimation.study import Study
from pymc_capture.tables.table import Table, TableLike


def estimate(
    data: TableLike,
    *,
    lists: Sequence[str] | None = None,
    histories: str | Sequence[str] | None = None,
    counts: str | None = None,
    id: str | Sequence[str] | None = None,
    occasion: str | None = None,
    source: str | None = None,
    pool: str | None = None,
    occasions: int | Sequence[object] | None = None,
    weights: str | None = None,
    covariates: str | Sequence[str] | None = None,
    losses: str | None = None,
    loss_values: Sequence[object] | None = None,
    unsurveyed: bool = False,
    drop_unseen: bool = False,
    blank_ids: str = "refuse",
    disagree: str = "refuse",
    method: str = "average",
    replicates: int = 1000,
    seed: int | np.random.Generator | None = None,
    **options: Any,
) -> PopulationEstimate:
    """Estimate N from all the usual models at once, each weighted by its support in the data.

    Given only the data, it works out the layout from the columns, and says how it read them. Where
    there are two sensible readings, the error gives the call for each. To say it yourself, give
    one of ``lists``, ``histories`` and ``counts``, or for a log ``id`` with ``occasion`` or
    ``source``.

    Parameters
    ----------
    data : DataFrame or path
        One row for each individual seen, for each kind of individual with ``weights``, or for each
        capture.
    lists : list of str, optional
        A 0/1 column for each list. There may be up to 12 lists. In a log, their names in order.
    histories : str or list of str, optional
        A 0/1 column for each occasion, in order, or one column of strings such as "0110".
    counts : str, optional
        The column of each individual's number of captures. In a log, "captures" counts its rows.
    id : str or list of str, optional
        In a log, the column that says who was caught. Where tags repeat across sites, name both.
    occasion, source : str, optional
        In a log, the column of occasions or dates, or the one that names the list.
    pool : "day", "week" or "month", optional
        With dates in ``occasion``, make each of these one occasion.
    occasions : int or list, optional
        With ``counts``, the number of capture occasions, if there was a fixed number. In a log,
        every occasion in order, as in ``to_histories``.
    weights : str, optional
        A column, or an expression of columns: the number of individuals in each row.
    covariates : list of str, optional
        Columns that may affect capture. Models with and without each are candidates. Rows with
        blanks are kept, by the one-step method.
    losses : str, optional
        With histories or occasions, a column that says who died or was removed on capture, as in
        HistoryModel.
    loss_values : list, optional
        The values of that column that mean a loss, where it has codes of its own.
    unsurveyed : bool
        With ``histories``, take a blank or "." for an occasion with no survey of that individual.
    drop_unseen : bool
        Leave out the rows with no capture, which are otherwise refused.
    blank_ids : "refuse" or "skip"
        What to do with a log's rows that have no id, such as empty traps.
    disagree : "refuse", "first" or "mean"
        What to do where a covariate has several values for one individual of a log.
    method : "average", "bic", "aic", "stepwise" or "lcmcr"
        Average the models; choose one by BIC, by AIC or by adding pairs of lists in steps; or
        sample a Dirichlet-process mixture of latent classes.
    replicates : int
        The number of replicates in the BCa bootstrap of "bic", "aic" and "stepwise". 0 skips it.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same result. "average" needs none to be reproducible.
    **options
        ``n_jobs``, ``checkpoint`` and ``progress`` of the bootstrap, as in ``run_study``.

    Returns
    -------
    PopulationEstimate

    Raises
    ------
    DataError
        If the layout is not given, and the columns do not settle it.
    EstimationError
        If no model has an estimate.

    References
    ----------
    Madigan and York (1997). Biometrika 84, 19–31.
    Fienberg and Rinaldo (2012). Annals of Statistics 40, 996–1023.
    Fletcher and Turek (2012). Journal of Agricultural, Biological, and Environmental Statistics
        17, 38–51.
    Chan, Silverman and Vincent (2021). Journal of the American Statistical Association 116,
        1297–1306.
    Manrique-Vallier (2016). Biometrics 72, 1246–1254.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> result = pc.estimate(pc.load_kosovo())
    >>> [round(x, -2) for x in (result.N, *result.interval())]
    [11900.0, 8700.0, 23700.0]
    """
    procedure = Procedure.of(method, replicates, seed, **options)
    layout = {
        "id": id,
        "occasion": occasion,
        "source": source,
        "pool": pool,
        "lists": lists,
        "histories": histories,
        "counts": counts,
        "occasions": occasions,
        "weights": weights,
        "losses": losses,
        "loss_values": loss_values,
        "unsurveyed": unsurveyed,
        "drop_unseen": drop_unseen,
        "covariates": covariates,
        "blank_ids": None if blank_ids == "refuse" else blank_ids,
        "disagree": None if disagree == "refuse" else disagree,
    }
    with recorded_warnings(then_issue=True) as notes:
        study = Study.of(Table.of(data), layout)
    return estimate_study(study, procedure, notes)


def estimate_study(
    study: Study, procedure: Procedure, notes: Sequence[str] = ()
) -> PopulationEstimate:
    """Read a study and estimate its N. ``notes`` are the warnings that its file has given."""
    with recorded_warnings(then_issue=True) as of_reading:
        table = study.read()
    table = replace(table, notes=list(dict.fromkeys([*notes, *of_reading, *table.notes])))
    check_method(procedure.method, table)
    weighed = procedure(table)
    for note in weighed.warnings:
        warn(note)
    return PopulationEstimate(
        table, procedure.method, weighed, procedure.for_other_tables(), study=study
    )
