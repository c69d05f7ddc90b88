"""The warnings about a survey. Its two sources cannot test the model."""

import numpy as np

from pymc_capture.contract import Finding
from pymc_capture.errors import EstimationError
from pymc_capture.models.multiplier.data import CLUSTER, WEIGHT, Sample
from pymc_capture.tables.screening.doubles import repeated_ids
from pymc_capture.tables.screening.overlooked import unused_frequencies
from pymc_capture.tables.table import Table

_FEW_CLUSTERS = 10
_FEW_MARKED = 10
_LARGEST_CHANGE = 1.25


def dependence() -> Finding:
    raise EstimationError("Two sources cannot show whether they are independent.")


def cautions(
    table: Table, sample: Sample, marked: str, weights: str | None, cluster: str | None
) -> list[str]:
    """Warn of columns that seem to be overlooked, and of a survey too small for its interval."""
    used = [name for name in (marked, weights, cluster) if name]
    notes = repeated_ids(table, used)
    for argument, given, pattern in [("weights", weights, WEIGHT), ("cluster", cluster, CLUSTER)]:
        if given is None and (name := next(filter(pattern.fullmatch, table.unused(used)), None)):
            notes.append(
                f"The table has a column {name!r}, which this fit ignores. If it belongs to the "
                f'design of the survey, give {argument}="{name}".'
            )
    if len(table) <= 2 or unused_frequencies(table, used, [marked]):
        notes.append(
            "Each row is taken for one respondent, but this seems to be a table of frequencies. "
            "The interval is then wrong. Give each respondent a row."
        )
    if cluster is not None and (clusters := sample.cluster.max() + 1) < _FEW_CLUSTERS:
        notes.append(f"There are only {clusters} clusters, so the interval is rough.")
    if 0 < (count := sample.marked.sum()) < _FEW_MARKED:
        notes.append(
            f"Only {count:.0f} of the respondents are among those counted. N is then too high on "
            "average, and its interval is rough."
        )
    elif count and _leans_on_one(sample):
        notes.append(
            f"Leaving out one {'cluster' if cluster else 'respondent'} would change N by over a "
            "quarter, so the interval is rough. Check the largest weights."
        )
    return notes


def _leans_on_one(sample: Sample) -> bool:
    marked, everyone = (np.bincount(sample.cluster, sample.weights * x) for x in (sample.marked, 1))
    with np.errstate(all="ignore"):  # One weight may dwarf all the others.
        ratios = (marked.sum() - marked) / (everyone.sum() - everyone) / sample.share
    return not 1 / _LARGEST_CHANGE < ratios.min() <= ratios.max() < _LARGEST_CHANGE
