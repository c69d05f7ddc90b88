"""Step one of the two-step method for missing covariates: which rows are complete, and why.

π is the probability that a seen individual's row is complete. The ways to find it are in
``chances/``.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from custom_ops.kernels import Mask
from custom_ops.kernels.counts import CountLaw
from pymc_capture.errors import DataError, check_choice, quoted
from pymc_capture.formulas.design import evaluate, frequencies
from pymc_capture.formulas.parsing import parse
from pymc_capture.models.counts.chances.base import CertainChance, Chance, Seen
from pymc_capture.models.counts.chances.kernel import KernelChance
from pymc_capture.models.counts.chances.known import KnownChance, KnownFunction
from pymc_capture.models.counts.chances.logistic import LogisticChance
from pymc_capture.models.counts.data import check_counts
from pymc_capture.models.counts.two_step import CompleteProbabilities
from pymc_capture.tables.table import Table, TableLike

METHODS = ("logistic", "kernel")


def check_completeness(has_formula: bool, completeness: str, bandwidth: float | None) -> None:
    """Refuse options of step one that would go unused."""
    check_choice("completeness", completeness, METHODS)
    if completeness == "kernel" and not has_formula:
        raise DataError('completeness="kernel" needs a missing formula, such as "~ x + captures".')
    if bandwidth is not None and completeness != "kernel":
        raise DataError('bandwidth belongs to completeness="kernel".')


class Completeness:
    """The chance that a seen individual's covariates are all recorded.

    ``CountModel(..., missing=...)`` fits this itself. Build one to pass as ``missing`` to
    ``count_likelihood``, together with the predictor and the counts of the ``complete`` rows.

    Parameters
    ----------
    formula : str or function
        Columns without gaps, and the count, as in "~ sex + captures". Or a known chance, as a
        function of the table.
    data : DataFrame or path
        Everyone who was seen.
    counts : str
        The column of counts.
    needed : list of str
        The columns that a row must have to be complete.
    weights : str, optional
        The number of individuals in each row.
    completeness, bandwidth : as for CountModel

    References
    ----------
    Liu, Liu, Li and Zhang (2024). Two-step semiparametric empirical likelihood inference from
        capture–recapture data with missing covariates, section 2.4.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> birds = pc.load_prinia()
    >>> birds.loc[::4, "length"] = None
    >>> step = pc.Completeness("~ captures", birds, counts="captures", needed=["length"])
    >>> step.seen, int(step.complete.sum())
    (151, 113)
    """

    def __init__(
        self,
        formula: str | KnownFunction,
        data: TableLike,
        *,
        counts: str,
        needed: Sequence[str],
        weights: str | None = None,
        completeness: str = "logistic",
        bandwidth: float | None = None,
    ) -> None:
        check_completeness(not callable(formula), completeness, bandwidth)
        table, frequency = frequencies(Table.of(data), weights)
        self.formula = formula
        # These two are of everyone seen. ``counts`` and ``weights`` are of the complete rows.
        self.all_counts = evaluate(counts, table, "counts")
        self.all_weights = frequency
        check_counts(table, counts, self.all_counts, CountLaw("poisson"))
        needed = [needed] if isinstance(needed, str) else list(needed)
        self.complete: Mask = np.ones(len(table), bool)
        for name in needed:
            self.complete &= table.column(name).notna().to_numpy()
        self.gapped = [name for name in needed if table.column(name).isna().any()]
        self.seen = round(frequency.sum())
        self.counts = self.all_counts[self.complete]
        self.weights = frequency[self.complete]
        if not self.complete.any():
            raise DataError(
                f"There are no complete rows: each has a gap in one of {quoted(needed)}."
            )
        seen = Seen(table, frequency, self.all_counts, counts, self.complete)
        self.chance = _chance_of(formula, seen, completeness, bandwidth)
        self.notes = self.chance.notes
        self.rows = self.chance.rows

    def summary(self) -> pd.DataFrame:
        """The coefficients on the logit of being complete. Separation leaves some without an se.

        A known chance and a kernel estimate have none.

        Returns
        -------
        pandas.DataFrame
            ``estimate`` and ``se`` for each term.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> birds = pc.load_prinia()
        >>> birds.loc[::4, "length"] = None
        >>> step = pc.Completeness("~ captures", birds, counts="captures", needed=["length"])
        >>> step.summary().round(2)
                   estimate    se
        Intercept      1.36  0.32
        captures      -0.18  0.17
        """
        return self.chance.summary()

    def check_enough(self, parameters: int) -> None:
        """Raise a DataError unless there are more complete rows than parameters.

        Parameters
        ----------
        parameters : int
            The number of parameters of step two.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> birds = pc.load_prinia()
        >>> birds.loc[::4, "length"] = None
        >>> step = pc.Completeness("~ captures", birds, counts="captures", needed=["length"])
        >>> step.check_enough(3)
        """
        if self.weights.sum() <= parameters:
            raise DataError(
                f"There are too few complete rows: {self.weights.sum():.0f} of {self.seen:,}, for "
                f"{parameters} parameters. Use a smaller model, or drop the covariate with gaps."
            )

    def chances(self, law: CountLaw) -> CompleteProbabilities:
        """Tabulate π, the chance of being complete, for each complete row at each plausible count.

        Parameters
        ----------
        law : CountLaw
            The distribution of the counts.

        Returns
        -------
        CompleteProbabilities
            Its ``complete`` holds π, as (counts, rows).

        Examples
        --------
        >>> import pymc_capture as pc
        >>> birds = pc.load_prinia()
        >>> birds.loc[::4, "length"] = None
        >>> step = pc.Completeness("~ captures", birds, counts="captures", needed=["length"])
        >>> from custom_ops.kernels.counts import CountLaw
        >>> step.chances(CountLaw("poisson")).complete[:3, 0].round(2).tolist()
        [0.77, 0.73, 0.69]
        """
        return self.chance.tabulate(int(law.occasions or law.last_count_at(self.all_counts.max())))


def _chance_of(
    formula: str | KnownFunction, seen: Seen, completeness: str, bandwidth: float | None
) -> Chance:
    """Find π in the way that the user chose."""
    if callable(formula):
        return KnownChance(formula, seen)
    terms = parse(formula, "missing")
    if seen.complete.all():  # There is nothing to fit, but the formula is still checked.
        seen.covariates(terms)
        return CertainChance(seen)
    if completeness == "kernel":
        return KernelChance(formula, terms, seen, bandwidth)
    return LogisticChance(formula, terms, seen)
