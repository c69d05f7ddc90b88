"""Step one with missing covariates: a logistic model of a row being complete."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Mask
from custom_ops.kernels.counts import CountLaw
from pymc_capture.errors import DataError, quoted
from pymc_capture.formulas.design import Design, evaluate, expression_terms, frequencies
from pymc_capture.formulas.parsing import covariates, parse
from pymc_capture.formulas.separated import Separated
from pymc_capture.formulas.whitening import whiten
from pymc_capture.inference.logistic import logistic_maximum
from pymc_capture.inference.surface import determined_directions
from pymc_capture.models.counts.data import check_counts
from pymc_capture.models.counts.two_step import CompleteProbabilities
from pymc_capture.models.existence import describe_group
from pymc_capture.tables.individuals import Individuals
from pymc_capture.tables.merging import Merge
from pymc_capture.tables.table import Table, TableLike

_GAPS = "The missing formula may use only columns without gaps, and the count. Leave it out."


class Completeness:
    """The chance that a seen individual's covariates are all recorded, by logistic regression.

    ``CountModel(..., missing=...)`` fits this itself. Build one to pass as ``missing`` to
    ``count_likelihood``, together with the predictor and the counts of the ``complete`` rows.

    Parameters
    ----------
    formula : str
        Columns without gaps, and the count, as in "~ sex + captures".
    data : DataFrame or path
        Everyone who was seen.
    counts : str
        The column of counts.
    needed : list of str
        The columns that a row must have to be complete.
    weights : str, optional
        The number of individuals in each row.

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
        formula: str,
        data: TableLike,
        *,
        counts: str,
        needed: Sequence[str],
        weights: str | None = None,
    ) -> None:
        table, frequency = frequencies(Table.of(data), weights)
        self.formula, terms = formula, parse(formula, "missing")
        self.all_counts, self.all_weights = evaluate(counts, table, "counts"), frequency
        check_counts(table, counts, self.all_counts, CountLaw("poisson"))
        needed = [needed] if isinstance(needed, str) else list(needed)
        self.complete: Mask = np.ones(len(table), bool)
        for name in needed:
            self.complete &= table.column(name).notna().to_numpy()
        self.gapped = [name for name in needed if table.column(name).isna().any()]
        self.seen, self.notes = round(frequency.sum()), list[str]()
        self.counts, self.weights = self.all_counts[self.complete], frequency[self.complete]
        if not self.complete.any():
            raise DataError(
                f"There are no complete rows: each has a gap in one of {quoted(needed)}."
            )
        parts = () if table.find(counts) else expression_terms(counts, table, "counts").columns
        for name in (name for name in terms.columns if table.find(name) in map(table.find, parts)):
            raise DataError(
                f"The missing formula uses {name!r}, which is a part of the count {counts!r}. Work "
                "the count out as a column first, and name that column in both formulas."
            )
        frame = covariates(table, terms, _GAPS)
        if self.complete.all():
            return

        design = Design.of_frame(terms, frame).checked(table)
        merge = Merge.if_worthwhile(design.matrix[::-1], self.complete)
        merged = merge.total(frequency)
        matrix, self._to_user = whiten(merge.pick(design.matrix), merged, design.names)
        self._maximum = logistic_maximum(matrix, merge.pick(self.complete), merged)
        self._design, self._frame = design, frame
        self.rows = Individuals(table, frequency, merge.kind, terms.columns)
        named = (name for name in terms.columns if table.find(name) == table.find(counts))
        self._variable = next(named, counts)
        if self._maximum.flat.size:
            certain = np.abs(self._maximum.point.x @ matrix)[merge.kind] > 12
            self.notes.append(
                f"Step one is separated: for everyone {describe_group(self.rows, certain)}, the "
                "model is certain whether the row is complete. That chance is taken as 0 or 1, and "
                "the coefficients involved are on a boundary. The estimate of N stands."
            )

    def summary(self) -> pd.DataFrame:
        """The coefficients on the logit of being complete. Separation leaves some without an se.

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
        if self.complete.all():
            return pd.DataFrame(columns=["estimate", "se"], dtype=float)
        to_user, maximum = self._to_user, self._maximum
        drift = np.linalg.norm(to_user @ maximum.flat, axis=1) / np.linalg.norm(to_user, axis=1)
        se = np.sqrt(np.diag(to_user @ maximum.covariance @ to_user.T))
        se[drift > 1e-3] = np.nan
        return pd.DataFrame({"estimate": to_user @ maximum.point.x, "se": se}, self._design.names)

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
        """π for each complete row, as far as any count that the family could plausibly give.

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
        last = law.occasions or law.last_count_at(self.all_counts.max())
        grid = np.arange(1.0, last + 1) if self._variable in self._frame else np.ones(1)
        grid = self._known(grid)
        parts = Separated.of(self._design, self._frame, self._variable, self.all_counts, grid)
        curves, to_parts = parts.curves(grid), self._to_user[parts.columns]
        scaled = (to_parts @ self._maximum.point.x)[:, None] * curves
        hopeless = ~self.complete
        in_range = scaled[:, : int(self.all_counts.max())]
        hopeless[hopeless] = (in_range.T @ parts.loadings[:, hopeless]).max(axis=0) < -12
        if hopeless.any():
            raise DataError(
                f"No one {describe_group(self.rows, hopeless)} has a complete row, so the "
                "complete rows cannot stand for them. Merge that group with another in the missing "
                "formula, or leave the covariate with gaps out of the model."
            )
        loadings = parts.loadings[:, self.complete]
        return CompleteProbabilities.of(
            loadings, curves, scaled, to_parts @ determined_directions(self._maximum.flat)
        )

    def _known(self, grid: Array) -> Array:
        """The counts at which to take π. A spline or a factor borrows from the counts it saw."""
        observed = np.unique(self.all_counts)
        probe = self._frame.take(np.zeros(len(grid), int)).reset_index(drop=True)
        for candidate in (grid, np.clip(grid, observed[0], observed[-1])):
            with suppress(DataError):
                matrix = self._design.for_frame(probe.assign(**{self._variable: candidate}))
                if np.isfinite(matrix).all():
                    return candidate
        return observed[np.maximum(np.searchsorted(observed, grid, side="right") - 1, 0)]
