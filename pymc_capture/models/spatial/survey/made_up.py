"""Make up captures, so that ``pc.simulate`` can build a spatial model before there are data."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_capture.models.spatial.survey.columns import Columns
from pymc_capture.models.spatial.survey.detectors import DetectorTable
from pymc_capture.models.spatial.survey.occasions import by_session, session_labels
from pymc_capture.tables.table import Table
from pymc_capture.tables.tags import id_columns


def made_up_captures(people: pd.DataFrame, arguments: dict[str, Any]) -> pd.DataFrame:
    """One capture of each row of ``people``, at a detector that worked in the first session."""
    table, occasions = Table.of(arguments["detectors"], "detectors"), arguments["occasions"]
    session = arguments.get("session") or table.find("session")
    if session is None and isinstance(occasions, dict):
        session = "session"
    columns = Columns(
        id_columns(arguments.get("id", "id")),
        arguments.get("occasion", "occasion"),
        arguments.get("detector_id") or "detector",
        arguments.get("coordinates", ("x", "y")),
        session,
    )
    labels = session_labels(session, [table], occasions)
    detectors = DetectorTable(table, columns, arguments.get("effort"))
    nothing = Table(pd.DataFrame())
    first = detectors.session(labels[0], nothing, by_session(occasions, labels)[0], None, "")[0]
    occasion, detector = np.argwhere(first.effort)[0]
    made_up: dict[Any, Any] = dict.fromkeys(columns.id, np.arange(len(people)))
    made_up |= {
        columns.occasion: first.occasions[occasion],
        columns.detector: first.names[detector],
    }
    return people.assign(**made_up, **({session: labels[0]} if session else {}))
