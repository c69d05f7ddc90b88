"""Split an estimate by the groups of its individuals, or by its lists."""

from collections.abc import Sequence

import pandas as pd

from pymc_capture.errors import DataError, EstimationError, quietly, quoted, recorded_warnings
from pymc_capture.estimation.data.capture_table import CaptureTable
from pymc_capture.estimation.parts.shares import Subpopulations
from pymc_capture.estimation.procedure import Procedure
from pymc_capture.estimation.study import Study
from pymc_capture.estimation.weighed import WeighedModels, whole_size

MOST_COMBINATIONS = 200
_NOTABLE = 0.03  # A smaller change in N than this share is not worth a warning.


def subpopulations(
    study: Study, procedure: Procedure, answer: WeighedModels, by: Sequence[str]
) -> tuple[Subpopulations, list[str]]:
    """Weigh the models again, with the groups in every one. Return their shares, and warnings.

    A model without the groups would split the unseen as the seen are, and be far too sure of it.
    """
    if not by:
        raise DataError("by must name the column that says which group an individual belongs to.")
    names = [str(study.table.column(name).name) for name in by]
    with recorded_warnings() as already_given:
        study.read()
    with recorded_warnings() as notes:
        table = study.read(names)
    notes = [note for note in notes if note not in already_given]
    count = len(table.model_table.frame[list(table.required)].dropna().drop_duplicates())
    if count > MOST_COMBINATIONS:
        raise DataError(
            f"{quoted(names)} make {count:,} groups, and the limit is {MOST_COMBINATIONS}. Use "
            "fewer, wider ones."
        )
    try:
        with quietly():
            weighed = Procedure.of(seed=procedure.seed)(table)
    except EstimationError as error:
        raise EstimationError(
            f"The groups of {quoted(names)} have no separate sizes. Each needs some recaptures, so "
            f"merge the small ones, or make a rare value a blank. {error}"
        ) from error

    covariates = set(map(study.table.find, study.layout.get("covariates", ())))
    if (
        overlooked := [name for name in names if name not in covariates]
    ) and procedure.method == "average":
        near = answer.distribution.quantile(-0.5) <= weighed.N <= answer.distribution.quantile(0.5)
        if not near and abs(weighed.N / answer.N - 1) > _NOTABLE:
            notes.append(
                f"The total does not allow for {quoted(overlooked)}, whose groups seem to differ "
                f"in how easily they are caught. If it did, it would be about "
                f"{whole_size(weighed.N)}, and not {whole_size(answer.N)}. To allow for "
                f"that, give covariates={[*study.layout.get('covariates', ()), *overlooked]!r}."
            )
    return Subpopulations.of(table, weighed, names), notes


def completeness(table: CaptureTable, answer: WeighedModels, level: float) -> pd.DataFrame:
    """The share of the population on each list or occasion, with its limits."""
    if table.kind == "counts":
        raise DataError(
            "Counts have no lists or occasions. The share that was seen at all is n / N."
        )
    seen = table.weights @ table.captures
    lower, upper = answer.distribution.interval(level)
    shares = {"share": seen / answer.N, "lower": seen / upper, "upper": seen / lower}
    index = pd.Index(table.labels, name="list" if table.kind == "lists" else "occasion")
    return pd.DataFrame({"seen": seen.round().astype(int), **shares}, index)
