"""The figures of each table, by the name that ``python -m validation`` takes."""

from validation.figures import Figure
from validation.tables import (
    bootstrap,
    continuous_time,
    latent_class,
    missing_covariates,
    one_inflation,
    proportional_trapping,
)

_PAPERS = (proportional_trapping, continuous_time, missing_covariates, one_inflation, latent_class)
TABLES: dict[str, list[Figure]] = {
    name: list(figures())
    for source in (*_PAPERS, bootstrap)
    for name, figures in source.TABLES.items()
}
