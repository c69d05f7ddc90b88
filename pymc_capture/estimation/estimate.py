"""pc.estimate: one estimate of N from the data, with no formula to write."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from pymc_capture.errors import DataError, check_choice, warn
from pymc_capture.estimation import lcmcr
from pymc_capture.estimation.capture_table import CaptureTable, read_table
from pymc_capture.estimation.lists import weighing
from pymc_capture.estimation.result import PopulationEstimate
from pymc_capture.estimation.trials import averaging, choosing
from pymc_capture.estimation.weighed import WeighedModels
from pymc_capture.tables.table import TableLike

METHODS = ("average", "bic", "aic", "stepwise", "lcmcr")
_RUN_OPTIONS = ("n_jobs", "checkpoint", "progress")
_INDEPENDENCE_CAVEAT = (
    "N assumes that being on one list does not change the chance of being on the other. If it "
    "raises that chance, which is usual, N is too low."
)
_PRIOR_CAVEAT = "how far the lists depend on each other comes from the prior alone."
_NO_BOOTSTRAP = (
    "The interval is that model's own. It does not allow for the choice of model, so it is too "
    "narrow."
)


def estimate(
    data: TableLike,
    *,
    lists: Sequence[str] | None = None,
    histories: str | Sequence[str] | None = None,
    counts: str | None = None,
    occasions: int | None = None,
    weights: str | None = None,
    covariates: str | Sequence[str] | None = None,
    losses: str | None = None,
    unsurveyed: bool = False,
    drop_unseen: bool = False,
    method: str = "average",
    replicates: int = 1000,
    seed: int | np.random.Generator | None = None,
    **options: Any,
) -> PopulationEstimate:
    """Estimate N from all the usual models at once, each weighted by its support in the data.

    Say what the table holds with one of ``lists``, ``histories`` and ``counts``.

    Parameters
    ----------
    data : DataFrame or path
        One row for each individual seen, or for each kind of individual with ``weights``.
    lists : list of str, optional
        A 0/1 column for each list. There may be up to 12 lists.
    histories : str or list of str, optional
        A 0/1 column for each occasion, in order, or one column of strings such as "0110".
    counts : str, optional
        The column of each individual's number of captures.
    occasions : int, optional
        With ``counts``, the number of capture occasions, if there was a fixed number.
    weights : str, optional
        A column, or an expression of columns: the number of individuals in each row.
    covariates : list of str, optional
        Columns that may affect capture. Models with and without each are candidates.
    losses : str, optional
        With ``histories``, a 0/1 column: 1 if the individual died or was removed at its last
        capture. By default ``lost_on_capture``, as in HistoryModel.
    unsurveyed : bool
        With ``histories``, take a blank or "." for an occasion with no survey of that individual.
    drop_unseen : bool
        With ``lists`` or ``histories``, leave out the rows with no capture, which are otherwise
        refused.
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
    >>> lists = ["ABA", "EXH", "HRW", "OSCE"]
    >>> result = pc.estimate(pc.load_kosovo(), lists=lists, weights="freq")
    >>> [round(x, -2) for x in (result.N, *result.interval())]
    [11900.0, 8700.0, 23700.0]
    """
    check_choice("method", method, METHODS)
    for name in options:
        if name not in _RUN_OPTIONS:
            raise TypeError(f"estimate() got an unexpected keyword argument {name!r}")
    if not isinstance(replicates, Integral) or replicates < 0:
        raise DataError(f"replicates={replicates!r} must be a whole number, 0 or more.")
    if isinstance(seed, np.random.Generator):
        seed = int(seed.integers(2**53))
    if seed is not None and (not isinstance(seed, Integral) or seed < 0):
        raise DataError(f"seed={seed!r} must be a whole number, 0 or more, or a Generator.")
    layouts = {"lists": lists, "histories": histories, "counts": counts}
    table = read_table(
        data,
        layouts,
        weights,
        covariates,
        occasions=occasions,
        losses=losses,
        unsurveyed=unsurveyed,
        drop_unseen=drop_unseen,
    )
    _check_method(method, table)
    procedure = _Procedure(method, int(replicates), seed, options)
    weighed = procedure(table)
    for note in weighed.warnings:
        warn(note)
    # A checkpoint belongs to one table, and holdout() estimates others.
    holdout_procedure = replace(procedure, run_options=options | {"checkpoint": None})
    return PopulationEstimate(table, method, weighed, holdout_procedure)


def _check_method(method: str, table: CaptureTable) -> None:
    """Refuse a method that cannot handle this kind of table, its covariates or its gaps."""
    kinds = {"stepwise": ("lists",), "lcmcr": ("lists", "histories")}.get(method)
    if kinds and (table.kind not in kinds or table.covariates):
        raise DataError(
            f'method="{method}" takes {" or ".join(kinds)}, without covariates. The default '
            "method takes any of them."
        )
    if method == "lcmcr" and table.interruptions:
        raise DataError(
            'method="lcmcr" cannot allow for losses, or for occasions without a survey. '
            "The default method can."
        )


@dataclass(frozen=True)
class _Procedure:
    """A method of estimation with its settings. Call it on a table to estimate N.

    The result keeps one, so that ``holdout()`` can apply the same method to other tables.
    """

    method: str
    replicates: int
    seed: int | None
    run_options: dict[str, Any]  # the bootstrap's n_jobs, checkpoint and progress

    def __call__(self, table: CaptureTable) -> WeighedModels:
        weighed = self._run_method(table)
        if table.kind == "lists" and len(table.columns) == 2:
            rests_on = _PRIOR_CAVEAT if self.method == "lcmcr" else _INDEPENDENCE_CAVEAT
            basis = f"{weighed.basis} With two lists nothing can be tested: {rests_on}"
            return replace(weighed, basis=basis)
        return weighed

    def _run_method(self, table: CaptureTable) -> WeighedModels:
        """Run the method: sample, average the models, or choose one and bootstrap the choice."""
        # Three lists or more can have thousands of models, which are fitted in batches.
        has_many_lists = table.kind == "lists" and len(table.columns) > 2
        if self.method == "lcmcr":
            return lcmcr.sample(table.merged(), np.random.default_rng(self.seed))
        if self.method == "average" and has_many_lists:
            # Without a seed, a random search of the models takes 0, so that it is reproducible.
            return weighing.average(table, np.random.default_rng(self.seed or 0))
        if self.method == "average":
            return averaging.average(table)
        choose = weighing.choose if has_many_lists else choosing.choose
        weighed, rule = choose(table, self.method)
        if self.replicates == 0:
            return replace(weighed, basis=f"{weighed.basis} {_NO_BOOTSTRAP}")
        from pymc_capture.estimation.bca import bootstrapped  # joblib is slow to import.

        weights = table.merged().weights  # The rule expects the rows of the merged table.
        return bootstrapped(
            weighed, rule, weights, self.replicates, seed=self.seed, **self.run_options
        )
