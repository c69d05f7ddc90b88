"""The occasions on which there was no survey of an individual."""

from dataclasses import replace

import numpy as np
import pandas as pd

from custom_ops.kernels import Index, Mask
from pymc_capture.tables.merging import Merge
from pymc_capture.tables.table import Table

SURVEYED = "occasions surveyed"
"""The name of an added covariate, by which rows that missed the same surveys form a stratum."""
EVERY_OCCASION = "all"
_ROWS_FOR_EACH_SITE = 3  # A column with fewer to each value may match the surveys by chance.


def with_survey(table: Table, gaps: Mask) -> Table:
    """Add the column SURVEYED, with labels such as "all" or "all but 2, 5".

    ``gaps`` marks the occasions with no survey, as (rows, occasions).
    """
    kinds, kind = np.unique(gaps, axis=0, return_inverse=True)
    missed = [", ".join(str(j + 1) for j in np.flatnonzero(row)) for row in kinds]
    labels = np.array([f"all but {text}" if text else EVERY_OCCASION for text in missed], object)
    return replace(table, frame=table.frame.assign(**{SURVEYED: labels[kind.ravel()]}))


def surveyed_occasions(labels: pd.Series, occasions: int) -> Mask:
    """Read the labels of ``with_survey``: whether each was surveyed, as (rows, occasions)."""
    kind, kinds = pd.factorize(labels)
    surveyed = np.ones((len(kinds), occasions), bool)
    for row, label in zip(surveyed, kinds, strict=True):
        # The occasions' numbers follow the two words "all but".
        row[[int(word) - 1 for word in label.replace(",", "").split()[2:]]] = False
    return surveyed[kind]


def occasions_gone(captures: np.ndarray, lost: Mask) -> Mask:
    """Mark the occasions after the last capture of each row that was lost."""
    return (captures[:, ::-1].cumsum(axis=1)[:, ::-1] == 0) & lost[:, None]


def after_losses(table: Table, gaps: Mask, captures: np.ndarray, lost: Mask) -> Mask:
    """Work out which occasions after each loss had no survey. Dots there need not mean that.

    The unseen are shared out by the surveys that were made, so an animal that died must not seem
    to come from a site of its own. It takes the surveys of the survivors that its earlier occasions
    agree with. Where several agree, it takes those of its site, or as written, or else the fullest.
    """
    is_gone = occasions_gone(captures, lost)
    is_whole = is_gone.sum(axis=1) == 0
    if not is_whole.any():
        return gaps & ~is_gone
    surveys = Merge.of(gaps[is_whole].T)
    known = gaps[is_whole][surveys.first]
    at_site = _surveys_by_site(table, is_whole, surveys.kind)
    # Dots are written after every loss, unless some loss is followed by a 0.
    are_dots_meant = (is_gone & ~gaps).any()
    gaps = gaps.copy()
    for row in np.flatnonzero(~is_whole):
        before = ~is_gone[row]
        agreeing = np.flatnonzero((known[:, before] == gaps[row, before]).all(axis=1))
        if at_site[row] in agreeing:
            gaps[row] = known[at_site[row]]
        elif are_dots_meant and (known == gaps[row]).all(axis=1).any():
            continue
        elif len(agreeing):
            gaps[row] = min(known[agreeing], key=lambda missed: (missed.sum(), missed.tolist()))
        else:
            gaps[row] &= before | known.all(axis=0)
    return gaps


def _surveys_by_site(table: Table, is_whole: Mask, survey: Index) -> Index:
    """Each row's kind of survey by a column that tells it for the survivors, or -1 if none does."""
    for name in table.unused(table.outcomes):
        site = pd.factorize(table.column(name), use_na_sentinel=False)[0]
        of_site = np.full(site.max() + 1, -1)
        of_site[site[is_whole]] = survey
        is_coarse = _ROWS_FOR_EACH_SITE * len(of_site) <= len(table)
        if is_coarse and (of_site[site[is_whole]] == survey).all():
            return of_site[site]
    return np.full(len(table), -1)
