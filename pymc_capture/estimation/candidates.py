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


# Latent classes are not candidates. One class can nearly always be large and hardly ever seen, so
# any weight on them would leave N without an upper limit.
_NORMAL_EFFECT = {"heterogeneity": "normal"}


def structures(table: CaptureTable) -> list[Structure]:
    """The candidate models for this kind of table, without covariates. The simplest is first."""
    if table.kind == "lists":
        return [Structure([in_formula(name) for name in table.columns], {})]
    if table.kind == "histories":
        return _history_structures(len(table.columns))
    return _count_structures(table.occasions)


def _history_structures(occasions: int) -> list[Structure]:
    """The models of Otis et al. (1978), except Mtbh, which can seldom bound N.

    The term ``occasion`` is their time effect (t) and ``marked`` their behavioural response (b). A
    normal individual effect is their heterogeneity (h).
    """
    effects = [[], ["occasion"], ["marked"]]
    homogeneous = [Structure(terms, {}) for terms in [*effects, ["occasion", "marked"]]]
    if occasions == 2:  # Two occasions cannot show heterogeneity.
        return homogeneous
    return homogeneous + [Structure(terms, _NORMAL_EFFECT) for terms in effects]


def _count_structures(occasions: int | None) -> list[Structure]:
    """The candidate models of counts, with the families that suit ``occasions``.

    Every such family is a candidate. Those without a shape parameter are also tried under each
    inflation, and the first is also tried with a normal individual effect. A free shape is never
    combined with an inflation: they can stand in for each other, and would leave N unbounded.
    """
    shared_arguments = {} if occasions is None else {"occasions": occasions}
    families = [
        name
        for name, family in FAMILIES.items()
        if family.needs_occasions == bool(shared_arguments)
    ]
    arguments: list[dict[str, Any]] = [{"family": name} for name in families]
    for name, inflation in product(families, INFLATIONS):
        if not FAMILIES[name].shapes:
            arguments.append({"family": name, "inflation": inflation})
    arguments.append({"family": families[0]} | _NORMAL_EFFECT)
    return [Structure([], model_arguments | shared_arguments) for model_arguments in arguments]


def formula(table: CaptureTable, structure: Structure, covariates: Sequence[str]) -> str:
    """Write the formula of a structure with these covariates added."""
    terms = [in_formula(name) for name in covariates]
    if table.kind == "lists":  # A covariate has a separate effect on each list.
        terms = [f"({' + '.join(structure.terms)}):{term}" for term in terms]
    response = f"{in_formula(table.columns[0])} " if table.kind == "counts" else ""
    return f"{response}~ {' + '.join([*structure.terms, *terms]) or 1}"


def title(formula: str, arguments: dict[str, Any]) -> str:
    """A model's short name for a report, such as "~ age, poisson, normal effect"."""
    templates = {"heterogeneity": "{} effect", "family": "{}", "inflation": "{}"}
    features = [
        templates[name].format(value) for name, value in arguments.items() if name in templates
    ]
    return ", ".join([formula[formula.index("~") :], *features])
