"""The candidate models of histories, of counts and of two lists."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

from custom_ops.kernels.families import FAMILIES
from custom_ops.kernels.wrappers.inflation import INFLATIONS
from pymc_capture.estimation.capture_table import CaptureTable, in_formula


class Structure(NamedTuple):
    """A model without its covariates: the terms of its formula, and its other arguments."""

    terms: Sequence[str]
    arguments: dict[str, Any]


# Latent classes are no candidates. One class can nearly always be large and hardly ever seen, so
# any weight on them would leave N without an upper limit.
_NORMAL = {"heterogeneity": "normal"}


def structures(records: CaptureTable) -> list[Structure]:
    """The simplest comes first."""
    if records.kind == "lists":
        return [Structure([in_formula(name) for name in records.columns], {})]
    if records.kind == "histories":
        return _of_histories(len(records.columns))
    return _of_counts(records.occasions)


def _of_histories(occasions: int) -> list[Structure]:
    """The models of Otis et al. (1978), but for Mtbh, which can seldom bound N."""
    effects = [[], ["occasion"], ["marked"]]
    plain = [Structure(terms, {}) for terms in [*effects, ["occasion", "marked"]]]
    if occasions == 2:  # They cannot show heterogeneity.
        return plain
    return plain + [Structure(terms, _NORMAL) for terms in effects]


def _of_counts(occasions: int | None) -> list[Structure]:
    """Each family, each inflation of those without a shape, and a normal effect in the first.

    A free shape and an inflation can stand in for each other, and together leave N unbounded.
    """
    given = {} if occasions is None else {"occasions": occasions}
    names = [name for name, family in FAMILIES.items() if family.needs_occasions == bool(given)]
    arguments: list[dict[str, Any]] = [{"family": name} for name in names]
    for name, inflation in product(names, INFLATIONS):
        if not FAMILIES[name].shapes:
            arguments.append({"family": name, "inflation": inflation})
    arguments.append({"family": names[0]} | _NORMAL)
    return [Structure([], own | given) for own in arguments]


def formula(records: CaptureTable, structure: Structure, covariates: Sequence[str]) -> str:
    terms = [in_formula(name) for name in covariates]
    if records.kind == "lists":
        terms = [f"({' + '.join(structure.terms)}):{term}" for term in terms]
    response = f"{in_formula(records.columns[0])} " if records.kind == "counts" else ""
    return f"{response}~ {' + '.join([*structure.terms, *terms]) or 1}"


def title(formula: str, arguments: dict[str, Any]) -> str:
    words = {"heterogeneity": "{} effect", "family": "{}", "inflation": "{}"}
    parts = [words[name].format(value) for name, value in arguments.items() if name in words]
    return ", ".join([formula[formula.index("~") :], *parts])
