"""Step one of the two-step method for missing covariates: a model of which rows are complete.

π is the probability that a seen individual's row is complete. It follows a logistic regression on
the count and on covariates that have no gaps.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Mask
from custom_ops.kernels.counts import CountLaw
from pymc_capture.errors import DataError, quoted
from pymc_capture.formulas.design import Design, evaluate, expression_terms, frequencies
from pymc_capture.formulas.parsing import Terms, covariates, parse
from pymc_capture.formulas.separated import SeparatedDesign
from pymc_capture.formulas.whitening import whiten
from pymc_capture.inference.logistic import logistic_maximum
from pymc_capture.inference.surface import determined_directions
from pymc_capture.models.counts.data import check_counts
from pymc_capture.models.counts.two_step import CompleteProbabilities
from pymc_capture.models.existence import describe_group
from pymc_capture.tables.individuals import Individuals
from pymc_capture.tables.merging import Merge
from pymc_capture.tables.table import Table, TableLike

_REMEDY_FOR_GAPS = (
    "The missing formula may use only columns without gaps, and the count. Leave it out."
)


def _check_no_part_of_count(table: Table, terms: Terms, counts: str) -> None:
    """Raise if the missing formula uses a column from the expression that gives the count.

    Step two needs π at counts other than the one observed, where that column has no known value.
    """
    count_columns = expression_terms(counts, table, "counts").columns
    for name in terms.columns:
        if table.find(name) in map(table.find, count_columns):
            raise DataError(
                f"The missing formula uses {name!r}, which is a part of the count {counts!r}. Work "
                "the count out as a column first, and name that column in both formulas."
            )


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
        terms = parse(formula, "missing")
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
        self.notes: list[str] = []
        self.counts = self.all_counts[self.complete]
        self.weights = frequency[self.complete]
        if not self.complete.any():
            raise DataError(
                f"There are no complete rows: each has a gap in one of {quoted(needed)}."
            )
        if not table.find(counts):
            _check_no_part_of_count(table, terms, counts)
        frame = covariates(table, terms, _REMEDY_FOR_GAPS)
        if self.complete.all():  # There is nothing to fit.
            return
        design = Design.of_frame(terms, frame).checked(table)
        merge = Merge.if_worthwhile(design.matrix[::-1], self.complete)
        merged_weights = merge.total(frequency)
        matrix, self._to_user = whiten(merge.pick(design.matrix), merged_weights, design.names)
        self._maximum = logistic_maximum(matrix, merge.pick(self.complete), merged_weights)
        self._design = design
        self._frame = frame
        self.rows = Individuals(table, frequency, merge.kind, terms.columns)
        # The formula may spell the count's column differently from ``counts``.
        spellings = (name for name in terms.columns if table.find(name) == table.find(counts))
        self._count_name = next(spellings, counts)
        if self._maximum.flat.size:
            # A logit beyond ±12 is a probability within 1e-5 of 0 or 1.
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
        to_user = self._to_user
        maximum = self._maximum
        # A coefficient that changes along a flat direction of the likelihood is not determined.
        flat_share = np.linalg.norm(to_user @ maximum.flat, axis=1) / np.linalg.norm(
            to_user, axis=1
        )
        se = np.sqrt(np.diag(to_user @ maximum.covariance @ to_user.T))
        se[flat_share > 1e-3] = np.nan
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
        last_count = law.occasions or law.last_count_at(self.all_counts.max())
        # If π does not depend on the count, one value serves for all counts.
        grid = np.arange(1.0, last_count + 1) if self._count_name in self._frame else np.ones(1)
        grid = self._usable_counts(grid)
        # The logit of π is a sum of parts, each a coefficient × loading(row) × curve(count).
        parts = SeparatedDesign.of(
            self._design, self._frame, self._count_name, self.all_counts, grid
        )
        curves = parts.curves(grid)
        to_parts = self._to_user[parts.columns]
        scaled_curves = (to_parts @ self._maximum.point.x)[:, None] * curves

        # Step two weights the complete rows up, which cannot make up for a row whose π is about 0
        # at every count up to the largest observed.
        never_complete = ~self.complete
        in_range = scaled_curves[:, : int(self.all_counts.max())]
        largest_logits = (in_range.T @ parts.loadings[:, never_complete]).max(axis=0)
        never_complete[never_complete] = largest_logits < -12
        if never_complete.any():
            raise DataError(
                f"No one {describe_group(self.rows, never_complete)} has a complete row, so the "
                "complete rows cannot stand for them. Merge that group with another in the missing "
                "formula, or leave the covariate with gaps out of the model."
            )
        loadings = parts.loadings[:, self.complete]
        return CompleteProbabilities.of(
            loadings, curves, scaled_curves, to_parts @ determined_directions(self._maximum.flat)
        )

    def _usable_counts(self, grid: Array) -> Array:
        """Replace each count of the grid by one at which the missing formula can be evaluated.

        Most formulas take the grid as it is. A spline needs the counts clipped to the observed
        range. A factor needs observed counts, so each count takes the nearest one at or below it,
        or else the smallest.
        """
        observed = np.unique(self.all_counts)
        probe = self._frame.take(np.zeros(len(grid), int)).reset_index(drop=True)
        for candidate in (grid, np.clip(grid, observed[0], observed[-1])):
            with suppress(DataError):
                matrix = self._design.for_frame(probe.assign(**{self._count_name: candidate}))
                if np.isfinite(matrix).all():
                    return candidate
        return observed[np.maximum(np.searchsorted(observed, grid, side="right") - 1, 0)]
