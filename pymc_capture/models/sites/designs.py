"""The designs of the two formulas: of abundance by site, and of capture by visit."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.errors import DataError
from pymc_capture.formulas.design import Design, evaluate
from pymc_capture.formulas.parsing import Terms, checked_columns
from pymc_capture.formulas.whitening import whiten
from pymc_capture.models.sites.data import Survey, with_rows
from pymc_capture.models.sites.long import refuse_rowless
from pymc_capture.tables.table import Table

RESERVED = ("occasion", "trend", "marked")


@dataclass(frozen=True)
class Whitened:
    """A design with uncorrelated columns, and the way back to the user's coefficients."""

    design: Design
    matrix: Array  # (columns, ...)
    to_user: Array

    @classmethod
    def of(cls, design: Design, weights: Array) -> "Whitened":
        return cls(design.without_rows(), *whiten(design.matrix, weights, design.names))


def areas(table: Table, area: str | None, fitted: Table | None = None) -> Array:
    """Each site's area, or 1 if none is given."""
    if area is None:
        return np.ones(len(table))
    values = evaluate(area, table, "area", fitted)
    table.refuse(values <= 0, area, values, "An area must be above 0. Correct it.")
    return values


def abundance_design(terms: Terms, survey: Survey) -> Whitened:
    """The design of log abundance, as (columns, sites)."""
    # Sites with no visit say nothing, so a term that only they have is refused as collinear.
    return Whitened.of(Design.of(terms, survey.sites), np.where(survey.made.any(axis=0), 1.0, 0.0))


def capture_design(terms: Terms, survey: Survey) -> Whitened:
    """The design of logit capture, as (columns, states, occasions, sites).

    The first state is of animals that were not caught before. Where animals are released, the
    second is of those that were. A visit that was not made has zeros.
    """
    made = survey.made
    if "marked" in terms.columns and not survey.released:
        raise DataError("A removed animal is never caught again, so leave marked out of capture.")
    cells = np.array([made, made & (made.cumsum(axis=0) > 1)] if survey.released else [made])
    state, occasion, site = np.nonzero(cells)
    supplied = {
        "occasion": pd.Categorical.from_codes(
            occasion, survey.occasions
        ).remove_unused_categories(),
        "trend": occasion.astype(float),
        "marked": state.astype(float),
    }
    columns = {name: supplied[name] for name in terms.columns if name in RESERVED}
    for name in terms.columns:
        if name in RESERVED:
            _refuse_clash(survey, name)
        else:
            columns[name] = _covariate(survey, replace(terms, columns=(name,)), occasion, site)
    frame = pd.DataFrame(columns, pd.RangeIndex(len(site)))
    design = Design.of_frame(terms, frame)
    if not np.isfinite(design.matrix).all():
        design.checked(with_rows(survey.sites, site))
    whitened = Whitened.of(design, np.ones(len(site)))
    if not survey.released:
        _refuse_free_passes(whitened.matrix, occasion)
    matrix = np.zeros((len(whitened.matrix), *cells.shape))
    matrix[:, cells] = whitened.matrix
    return replace(whitened, matrix=matrix)


def _refuse_clash(survey: Survey, name: str) -> None:
    if name != "occasion" and (column := survey.sites.find(name)):
        raise DataError(
            f"The column {column!r} clashes with the reserved term {name!r}, which the model works "
            "out by itself. Rename the column or drop it."
        )


def _covariate(survey: Survey, terms: Terms, occasion: np.ndarray, site: np.ndarray) -> object:
    """The values of one column on these visits, from the table of sites or from that of passes."""
    (name,) = terms.columns
    table, rows = survey.sites, site
    passes, pass_rows = survey.passes, survey.pass_rows
    if passes is not None and pass_rows is not None and passes.find(name) and not table.find(name):
        if (pass_rows < 0).all():
            raise DataError(
                f"{name!r} describes single animals, but a formula takes only what is known of the "
                "sites and the passes. Fit each kind of animal by itself."
            )
        refuse_rowless(table, survey.made & (pass_rows < 0), name)
        table, rows = passes, pass_rows[occasion, site]
    used, places = np.unique(rows, return_inverse=True)
    return checked_columns(with_rows(table, used), terms)[name][places]


def _refuse_free_passes(whitened: Array, occasion: np.ndarray) -> None:
    """Refuse a design in which each pass of a removal has a chance of capture of its own."""
    passes = np.unique(occasion)
    # A pass's indicator lies in the design if its projection on the columns keeps its length.
    lengths = [np.sum(whitened[:, occasion == k].sum(axis=1) ** 2) / len(occasion) for k in passes]
    if sum(lengths) > (1 - 1e-9) * len(occasion):
        raise DataError(
            "With a chance of capture for each pass, removals cannot show how many were left. "
            "Leave occasion out of capture. With three passes or more, it can have trend."
        )
