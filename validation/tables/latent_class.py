"""Coverage of the two-class models, for which the paper has no table."""

from collections.abc import Iterator

from validation.designs.latent_class import SIZES, cell
from validation.figures import Figure, coverage, coverage_if, failed, median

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
_REMEDIES = {
    "fits without a warning": coverage_if("full", warned=False),
    "fits with a warning": coverage_if("full", warned=True),
    "calibrated": coverage("calibrated", "given"),
    "the 99% interval": coverage("full", "profile", level=0.99),
}


def intervals() -> Iterator[Figure]:
    for kind, sizes in SIZES.items():
        for N in sizes:
            for column, measure in _MEASURES.items():
                yield Figure(f"{kind}, N {N}", column, cell(kind, N), measure)


def small_lists() -> Iterator[Figure]:
    """The design in which the profile interval falls short."""
    for column, measure in _REMEDIES.items():
        yield Figure("lists, N 300", column, cell("lists", 300), measure)


TABLES = {"latent-class": intervals, "latent-class-small": small_lists}
