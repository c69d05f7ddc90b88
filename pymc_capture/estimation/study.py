"""The user's table together with how to read it, whether that was given or worked out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from pymc_capture.errors import DataError
from pymc_capture.estimation.data.capture_table import CaptureTable
from pymc_capture.estimation.data.reading import column_names, read_table
from pymc_capture.estimation.layouts.working_out import KINDS, OF_A_LOG, is_explicit, work_out
from pymc_capture.tables.logs import (
    NOT_FOR_A_LOG,
    labelled_by_id,
    to_counts,
    to_histories,
    to_lists,
)
from pymc_capture.tables.table import Table
from pymc_capture.tables.tags import id_columns

# For each kind of log, the arguments of pc.estimate that say how to reshape it.
_OF_EVERY_LOG = ("id", "blank_ids", "disagree")
_RESHAPING = {
    "histories": ("occasion", "occasions", "pool", "losses", "loss_values"),
    "lists": ("source",),
    "counts": ("occasion", "pool"),
}


@dataclass(frozen=True)
class Study:
    """A table, and the arguments of ``pc.estimate`` that describe it."""

    table: Table
    layout: Mapping[str, Any]  # only those that are set
    is_worked_out: bool  # whether the layout came from the columns, and not from the user

    @classmethod
    def of(cls, table: Table, given: Mapping[str, Any], groups: Sequence[str] = ()) -> Self:
        """Work out whatever the arguments leave open. The user asks for figures by ``groups``."""
        given = {name: x for name, x in given.items() if x is not None and x is not False}
        if "covariates" in given:
            given["covariates"] = column_names("covariates", given["covariates"])
        if is_explicit(given):
            return cls(table, given, is_worked_out=False)
        return cls(table, work_out(table, given, groups), is_worked_out=True)

    def read(self, groups: Sequence[str] = ()) -> CaptureTable:
        """Read and check the table. ``groups`` become covariates that every model has."""
        options = dict(self.layout)
        options.pop("each", None)  # The command reads each group's rows as a study of their own.
        layouts = {kind: options.pop(kind, None) for kind in KINDS}
        covariates = options.pop("covariates", [])
        if "id" not in options:
            if stray := [name for name in OF_A_LOG if name in options]:
                raise DataError(f"{stray[0]}= is for a log. Give id= too, the column of tags.")
            weights = options.pop("weights", None)
            return read_table(self.table, layouts, weights, covariates, groups, **options)

        kind = _kind_of_log(layouts, options)
        reshaping = {x: options.pop(x) for x in (*_OF_EVERY_LOG, *_RESHAPING[kind]) if x in options}
        carried = list(
            dict.fromkeys(str(self.table.column(x).name) for x in [*covariates, *groups])
        )
        options.pop("drop_unseen", None)  # Every row of a log is a capture.
        if stray := [name for name in options if (name, kind) != ("occasions", "counts")]:
            raise DataError(NOT_FOR_A_LOG.get(stray[0], f"A log of {kind} takes no {stray[0]}=."))
        if kind == "lists":
            frame = to_lists(self.table, sources=layouts["lists"], covariates=carried, **reshaping)
            others = {*map(self.table.find, id_columns(reshaping["id"])), *carried}
            columns: Any = [name for name in frame if name not in others]
        elif kind == "counts":
            frame, columns = to_counts(self.table, covariates=carried, **reshaping), "captures"
        else:
            frame, columns = to_histories(self.table, covariates=carried, **reshaping), "ch"
        individuals = labelled_by_id(frame, reshaping["id"])
        records = read_table(individuals, {kind: columns}, None, covariates, groups, **options)
        return replace(records, labels=frame.attrs.get("occasions", records.labels))


def _kind_of_log(layouts: Mapping[str, Any], options: Mapping[str, Any]) -> str:
    """Whether a log is to become lists, counts or histories."""
    if layouts["histories"] is not None or (
        layouts["lists"] is not None and "source" not in options
    ):
        raise DataError(
            "id= makes the table a log, with a row for each capture. Give occasion= or source= "
            "with it. For a table with a row for each individual, leave id= out."
        )
    if layouts["counts"] not in (None, "captures"):
        raise DataError('In a log, each row counts as a capture. Give counts="captures".')
    if "source" in options:
        return "lists"
    return "counts" if layouts["counts"] else "histories"
