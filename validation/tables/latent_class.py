"""Coverage of the two-class models, for which the paper has no table."""

from collections.abc import Iterator

from validation.designs.latent_class import SIZES, cell
from validation.figures import Figure, coverage, failed, median

_MEASURES = {
    "median": median("full"),
    "profile": coverage("interval", "given"),
    "profile, by the ratio": coverage("full", "profile"),
    "lower limit": coverage("full", "profile", "lower"),
    "upper limit": coverage("full", "profile", "upper"),
    "lognormal": coverage("full", "lognormal"),
    "wald": coverage("full", "wald"),
    "% failed": failed("full"),
}


def intervals() -> Iterator[Figure]:
    for kind, sizes in SIZES.items():
        for N in sizes:
            for column, measure in _MEASURES.items():
                yield Figure(f"{kind}, N {N}", column, cell(kind, N), measure)
            if "calibrated" in cell(kind, N).estimators:
                measure = coverage("calibrated", "given")
                yield Figure(f"{kind}, N {N}", "calibrated", cell(kind, N), measure)


TABLES = {"latent-class": intervals}
