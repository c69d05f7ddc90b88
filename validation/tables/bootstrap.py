"""Coverage of the bootstrap's intervals, beside the profile interval's."""

from collections.abc import Iterator

from validation.designs.bootstrap import DESIGNS, cell
from validation.figures import Figure, coverage


def intervals() -> Iterator[Figure]:
    for design in DESIGNS:
        for estimator in (own := cell(design)).estimators:
            yield Figure(design, estimator, own, coverage(estimator, "given"))


TABLES = {"bootstrap": intervals}
