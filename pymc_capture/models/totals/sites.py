"""Totals of one site or many as arrays, checked for a likelihood in a user's PyMC model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from custom_ops.kernels import Array, Mask
from pymc_capture.errors import DataError
from pymc_capture.tables.periods import MOST_CAUGHT

_WHOLE = "It must be a whole number of animals, 0 or more, or NaN where no visit was made."


@dataclass(frozen=True)
class SiteTotals:
    """Catches as (sites, occasions). An occasion without a visit has no catch and no effort."""

    shape: tuple[int, ...]  # of the catches as the user gave them
    caught: Array
    recaptured: Array
    effort: Array
    released: bool  # True in a recapture study, and False in a removal study

    @classmethod
    def of_removals(cls, caught: Any, effort: Any) -> "SiteTotals":
        catches = _counts("caught", caught)
        efforts = _numbers("effort", 1.0 if effort is None else effort)
        try:
            efforts = np.broadcast_to(efforts, catches.shape)
        except ValueError:
            raise DataError(
                f"effort has shape {efforts.shape}, which does not broadcast to the "
                f"{catches.shape} of caught."
            ) from None
        made = ~np.isnan(catches)
        usable = np.isfinite(efforts) & (efforts >= 0)
        _refuse(made & ~usable, "effort", efforts, "Each pass made needs an effort, 0 or more.")
        _refuse((catches > 0) & (efforts == 0), "effort", efforts, "That pass has a catch.")
        removed, spent = np.atleast_2d(np.nan_to_num(catches), np.where(made, efforts, 0.0))
        return cls(catches.shape, removed, np.zeros_like(removed), spent, released=False)

    @classmethod
    def of_recaptures(cls, caught: Any, recaptured: Any) -> "SiteTotals":
        catches, marked = _counts("caught", caught), _counts("recaptured", recaptured)
        if marked.shape != catches.shape:
            raise DataError(f"recaptured has shape {marked.shape}, but caught has {catches.shape}.")
        made = ~np.isnan(catches)
        # Nothing can be marked at a site's first visit, so that cell may be blank.
        is_blank = np.isnan(marked) & made & (made.cumsum(axis=-1) > 1)
        _refuse(is_blank, "recaptured", marked, "Write 0 if none of that catch was marked.")
        catches, marked = np.nan_to_num(catches), np.nan_to_num(marked)
        remedy = "That is more than were caught. The catch includes the marked animals."
        _refuse(marked > catches, "recaptured", marked, remedy)
        new = catches - marked
        remedy = "That is more than had been marked. Check the numbers and their order."
        _refuse(marked > new.cumsum(axis=-1) - new, "recaptured", marked, remedy)
        whole, again, visits = np.atleast_2d(catches, marked, made.astype(float))
        return cls(catches.shape, whole, again, visits, released=True)

    @property
    def new(self) -> Array:
        """How many were caught for the first time on each occasion."""
        return self.caught - self.recaptured

    @property
    def escaped(self) -> Array:
        """How many of those ever seen were at large on each occasion, and were missed."""
        seen = self.new.sum(axis=1, keepdims=True)
        return seen - (self.caught if self.released else self.caught.cumsum(axis=1))

    @property
    def constants(self) -> Array:
        """Each occasion's terms of the log-likelihood that depend on neither N nor p."""
        before = self.new.cumsum(axis=1) - self.new
        marked = gammaln(before + 1) - gammaln(before - self.recaptured + 1)
        return marked - gammaln(self.recaptured + 1) - gammaln(self.new + 1)

    def simulate(self, rng: np.random.Generator, sizes: Array, hazard: Array) -> np.ndarray:
        """Draw the catch of each visit in a new study, from the visits' −log(1 − p)."""
        used = self.effort > 0
        p, caught = np.zeros(used.shape), np.zeros(used.shape, np.int64)
        p[used] = -np.expm1(-hazard)
        at_large = np.rint(sizes).astype(np.int64)
        for occasion in range(used.shape[1]):
            caught[:, occasion] = rng.binomial(at_large, p[:, occasion])
            at_large -= 0 if self.released else caught[:, occasion]
        return caught[used]


def _numbers(name: str, values: Any) -> Array:
    """An argument as an array of floats, with NaN for each blank."""
    try:
        if isinstance(values, pd.DataFrame | pd.Series):
            return values.to_numpy(float, na_value=np.nan)
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise DataError(
            f"{name} must be a list, an array or a table of numbers, with rows of equal length. "
            "Write NaN where no visit was made. It cannot be pm.Data."
        ) from None


def _counts(name: str, values: Any) -> Array:
    """An argument as (occasions,) or (sites, occasions) of whole numbers and blanks."""
    counts = _numbers(name, values)
    if counts.ndim not in (1, 2) or not counts.size:
        raise DataError(
            f"{name} has shape {counts.shape}. Give (occasions,) or (sites, occasions)."
        )
    is_whole = (counts >= 0) & (counts <= MOST_CAUGHT) & (counts == np.rint(counts))
    _refuse(~is_whole & ~np.isnan(counts), name, counts, _WHOLE)
    return counts


def _refuse(bad: Mask, name: str, values: Array, remedy: str) -> None:
    """Raise a DataError that names the first bad cell, if there is one."""
    if bad.any():
        cell = ", ".join(map(str, np.argwhere(bad)[0]))
        raise DataError(f"{name}[{cell}] is {values[bad][0]:.10g}. {remedy}")
