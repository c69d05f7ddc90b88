"""Capture histories under a formula: their design, their probabilities and new draws."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from custom_ops.kernels.histories import forward
from custom_ops.kernels.lists import all_patterns
from pymc_capture.contract import Checks
from pymc_capture.errors import DataError
from pymc_capture.formulas.parsing import Terms
from pymc_capture.models.histories.checks import OrderTests
from pymc_capture.models.histories.data import PAST
from pymc_capture.models.histories.likelihood import HistoryProbability
from pymc_capture.models.mixtures.classes import in_each_class
from pymc_capture.models.patterns.capture_patterns import Average, CapturePatterns, FormulaCells
from pymc_capture.models.patterns.checks import PatternTests
from pymc_capture.models.patterns.data import ObservedCaptures
from pymc_capture.models.patterns.likelihood import PatternLikelihood
from pymc_capture.models.patterns.reading import Captures
from pymc_capture.remedies import Advice, Remedy
from pymc_capture.tables.merging import Merge

_MOST_PATTERN_CELLS = 1_000_000  # patterns × strata × classes, when every pattern is listed


class HistoryPatterns(CapturePatterns):
    """Capture histories, with a formula for the logit of capture on each occasion given the past.

    A situation is all that the logit may depend on within a class: the stratum, the occasion, the
    latest outcome (``last``), the number of earlier captures (``times``), and any terms of the
    user's. Situations that the formula cannot tell apart share a cell.
    """

    unit = "occasions"
    legend = "Coefficients are on the logit of capture."
    advice = "Try fewer terms or classes."
    user_terms: Sequence[str] = ()  # the names of the user's terms of the past

    def __init__(
        self, terms: Terms, observed: ObservedCaptures, classes: int, by_occasion: pd.DataFrame
    ):
        self._by_occasion = by_occasion
        past = {*PAST, *self.user_terms}
        self._covariates = terms.without([*past, "latent", *by_occasion]).columns
        super().__init__(terms, observed, classes, not past.isdisjoint(terms.columns))
        if self.is_dependent:
            self.unbounded_cause = "a rate of first captures that does not fall"

    def _cells(self, strata: pd.DataFrame, stratum: Index, captures: Captures) -> FormulaCells:
        times = captures.cumsum(axis=1) - captures
        last = np.pad(captures[:, :-1], ((0, 0), (1, 0)))
        user_values = self._user_terms_by_occasion(captures)
        frame, cell_stratum, steps = self._distinct_cells(
            strata, stratum[:, None], np.arange(self.occasions), last, times, *user_values
        )
        return HistoryProbability(steps, captures.astype(float)), frame, cell_stratum

    def _user_terms_by_occasion(self, captures: Captures) -> list[Array]:
        """Each of the user's terms before each occasion, as (patterns, occasions)."""
        return []

    def _user_terms_after(self, pasts: Captures) -> list[Array]:
        """Each of the user's terms after these pasts, which all have the same length."""
        return []

    def _by_class_and_cell(self, matrix: Array) -> Array:
        return matrix.T.reshape(self.classes, -1, len(matrix))

    def _distinct_cells(
        self, strata: pd.DataFrame, *situations: np.ndarray
    ) -> tuple[pd.DataFrame, Index, Index]:
        """Merge the situations that the formula cannot tell apart into cells.

        ``situations`` are arrays that broadcast together: the stratum, the occasion, ``last``,
        ``times`` and any user's terms. The results are the formula's variables in each cell, for
        each class in turn; a stratum for each cell; and the cell of each situation.
        """
        shaped = np.broadcast_arrays(*situations)
        stratum, occasion, last, times, *user_values = (part.ravel() for part in shaped)
        past = {"marked": np.minimum(times, 1), "last": last, "times": times}
        past = {name: values for name, values in past.items() if name in self.terms.columns}
        past |= dict(zip(self.user_terms, user_values, strict=True))
        uses_occasion = not set(self._by_occasion).isdisjoint(self.terms.columns)
        # A stratum or an occasion that the formula ignores is set to 0, so that it splits no cell.
        merge = Merge.of(stratum * bool(self._covariates), occasion * uses_occasion, *past.values())
        stratum, occasion = stratum[merge.first], occasion[merge.first]
        columns = {name: strata[name].array[stratum] for name in self._covariates}
        columns |= {name: column.array[occasion] for name, column in self._by_occasion.items()}
        columns |= {
            name: _as_integers_if_whole(values[merge.first]) for name, values in past.items()
        }
        frame = in_each_class(pd.DataFrame(columns), self.classes)
        return frame, stratum, merge.kind.reshape(shaped[0].shape)

    def _design_of(self, *situations: np.ndarray) -> tuple[Array, Index]:
        """The design of the cells of some situations in the data's strata, and the cell of each."""
        frame, _, cell = self._distinct_cells(self.observed.strata, *situations)
        return self._by_class_and_cell(self.design.for_frame(frame)), cell

    def random_patterns(self, rng: np.random.Generator, count: int) -> Captures:
        captures = super().random_patterns(rng, count)
        if "times" in self.terms.declared_factors:
            # As a factor, times has only the levels that the data show. Drop captures beyond them.
            early = captures[:, :-1]
            early[early.cumsum(axis=1) > self.observed.captures[:, :-1].sum(axis=1).max()] = 0
        return captures[captures.any(axis=1)]

    def draw(
        self, betas: Array, node: Index, stratum: Index, latent: Index, rng: np.random.Generator
    ) -> Captures:
        captures = np.zeros((len(stratum), self.occasions), np.int8)
        last = times = np.zeros(len(stratum), int)
        # Each occasion's logit depends on the draws before it. With no individuals, skip it all.
        for j in range(self.occasions if len(stratum) else 0):
            user_values = self._user_terms_after(captures[:, :j])
            design, cell = self._design_of(stratum, np.array(j), last, times, *user_values)
            logits = np.einsum("ik,ik->i", design[latent, cell], betas[node])
            last = captures[:, j] = rng.random(len(last)) < _expit(logits)
            times = times + last
        return captures

    @cached_property
    def _states(self) -> tuple[Array, Index]:
        """The design of the cells, and the cell of every situation that could arise.

        The second result is (strata, occasions, last, times), as the kernel ``forward`` needs it.
        """
        strata = np.arange(len(self.observed.strata))
        occasion = np.arange(self.occasions)[:, None, None]
        # Without times in the formula, it only matters whether there was an earlier capture.
        counts = np.arange(self.occasions if "times" in self.terms.columns else 2)
        # Impossible situations have no probability, so they borrow a possible neighbour's logit:
        # times is at most the occasions so far, and last is 1 if all were captures, 0 if none was.
        times = np.minimum(counts, occasion)
        last = np.concatenate([(times == occasion) & (occasion > 0), times > 0], axis=1)
        return self._design_of(strata[:, None, None, None], occasion, last, times)

    def _forward(self, beta: Array) -> tuple[Array, Array]:
        """Sum over all histories, one occasion at a time. See the kernel ``forward``."""
        design, states = self._states
        return forward(_expit(design @ beta), states)

    def totals(self, beta: Array) -> Array:
        return self._forward(beta)[0][0]

    @cached_property
    def _all_pattern_cells(self) -> tuple[Captures, Index]:
        """Every possible pattern, and the cells that it uses, as (strata, 2^K, occasions)."""
        patterns = all_patterns(self.occasions)
        states = self._states[1]
        times = np.minimum(patterns.cumsum(axis=1) - patterns, states.shape[3] - 1)
        last = np.pad(patterns[:, :-1], ((0, 0), (1, 0)))
        return patterns, states[:, np.arange(self.occasions), last, times]

    def probabilities(self, beta: Array) -> Array:
        if len(self.observed.strata) * self.classes * 2**self.occasions > _MOST_PATTERN_CELLS:
            raise DataError(
                f"There are 2^{self.occasions} patterns in each class and stratum, and the limit "
                f'is {_MOST_PATTERN_CELLS:,} in all. Use kind="captures".'
            )
        patterns, cells = self._all_pattern_cells
        p = _expit(self._states[0] @ beta)
        # The chances of a miss in every cell come first, and those of a capture follow them.
        chances = np.concatenate([1 - p, p], axis=1)
        return chances.take(cells + patterns * np.intp(p.shape[1]), 1).prod(axis=3)

    @property
    def richer_formula(self) -> Advice:
        return [Remedy(term=term) for term in ("occasion", "marked", "last")]

    @property
    def has_few_patterns(self) -> bool:
        # The limit grows with the merged rows, so that the checks cost about as much as the fit.
        limit = min(2_000 + 20 * len(self.observed.weights), _MOST_PATTERN_CELLS // self.classes)
        return len(self.observed.strata) * 2**self.occasions <= limit

    @np.errstate(invalid="ignore")
    def capture_probabilities(self, average: Average, members: Array) -> pd.DataFrame:
        # The axes are class h, stratum s, occasion j, whether marked m, and outcome o.
        pooled = np.einsum("hsjmo,hs->hjmo", average(lambda beta: self._forward(beta)[1]), members)
        occasions = pd.RangeIndex(1, self.occasions + 1, name="occasion")
        index = pd.MultiIndex.from_product([self.class_index, occasions])
        p = pooled[..., 1] / pooled.sum(axis=3)  # NaN for a recapture on the first occasion
        return pd.DataFrame(p.reshape(-1, 2), index, ["first", "recapture"])

    def checks(
        self,
        likelihood: PatternLikelihood,
        theta: Array,
        average: Average,
        pattern_tests: PatternTests,
    ) -> Checks:
        tests = OrderTests(self.observed, likelihood, theta)
        return {
            "behavior": tests.behavior,
            "time": tests.time,
            "closure": lambda: tests.closure(average(lambda beta: self._forward(beta)[0])),
        }


def _as_integers_if_whole(values: np.ndarray) -> np.ndarray:
    """Turn whole numbers into integers, so that a level inside C() reads 2 and not 2.0."""
    return values if (values % 1).any() or np.abs(values).max() > 1e9 else values.astype(int)


def _expit(logits: Array) -> Array:
    """The inverse of the logit, computed so that it cannot overflow."""
    return np.exp(-np.logaddexp(0, -logits))
