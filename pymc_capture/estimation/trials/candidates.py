"""The candidate models of histories, of counts and of two lists."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

from custom_ops.kernels.families import FAMILIES
from custom_ops.kernels.wrappers.inflation import INFLATIONS
from pymc_capture.estimation.data.capture_table import CaptureTable
from pymc_capture.estimation.explanations import (
    LAST_OCCASION,
    ONE_INFLATION,
    RESPONSE,
    SMOOTH_DIFFERENCES,
    TWO_CLASSES,
    Feature,
)
from pymc_capture.formulas.parsing import in_formula


class Structure(NamedTuple):
    """A model without its optional terms: the terms of its formula, and its other arguments.

    Structures with the same ``features`` spell one explanation of the records.
    """

    terms: Sequence[str]
    arguments: dict[str, Any]
    features: tuple[Feature, ...] = ()


_NORMAL_EFFECT = {"heterogeneity": "normal"}
_TWO_CLASSES = {"classes": 2}


def to_average(table: CaptureTable) -> list[list[Structure]]:
    """The structures that the default method averages, in groups.

    The first of each group has no heterogeneity, and is quick to fit. It chooses the optional terms
    for the rest.
    """
    if table.kind == "lists":
        return [[_independent_lists(table)]]
    if table.kind == "counts":
        return [_counts_to_average(table.occasions)]
    responses = [Structure([], {}), Structure(["marked"], {}, (RESPONSE,))]
    if len(table.columns) == 2:  # These cannot show heterogeneity, and ``last`` is ``marked``.
        return [[response] for response in responses]
    responses.append(Structure(["last"], {}, (LAST_OCCASION,)))
    return [[response, *_with_heterogeneity(response)] for response in responses]


def _with_heterogeneity(structure: Structure) -> list[Structure]:
    """The structure with a normal effect of each individual, and with two classes."""
    terms, arguments, features = structure
    return [
        Structure(terms, arguments | _NORMAL_EFFECT, (*features, SMOOTH_DIFFERENCES)),
        Structure([*terms, "latent"], arguments | _TWO_CLASSES, (*features, TWO_CLASSES)),
    ]


def _counts_to_average(occasions: int | None) -> list[Structure]:
    """The models of counts. None repeats another.

    So the hurdle is not one, since without covariates it is "ztoi" again. Nor is the plain
    geometric, which is a negative binomial. Inflated, it allows for heterogeneity as well.
    """
    if occasions is None:
        plain = Structure([], {"family": "poisson"})
        mixed = [Structure([], {"family": "negative_binomial"}, (SMOOTH_DIFFERENCES,))]
        inflatable = [plain.arguments, {"family": "geometric"}]
    else:
        plain = Structure([], {"family": "binomial", "occasions": occasions})
        mixed, inflatable = [], [plain.arguments]
    inflated = [
        Structure([], arguments | {"inflation": inflation}, (ONE_INFLATION,))
        for arguments, inflation in product(inflatable, ("ztoi", "oizt"))
    ]
    return [plain, *mixed, *_with_heterogeneity(plain), *inflated]


def optional_terms(table: CaptureTable) -> list[str]:
    """The terms that any structure of ``to_average`` may have or lack."""
    time_effect = ["occasion"] if table.kind == "histories" else []
    return [*time_effect, *table.optional]


def to_choose_from(table: CaptureTable) -> list[Structure]:
    """The structures among which AIC or BIC chooses. The simplest is first.

    These are fitted without priors. So they leave out latent classes, and the combinations that
    can seldom bound N by themselves.
    """
    if table.kind == "lists":
        return [_independent_lists(table)]
    if table.kind == "histories":
        return _otis_structures(len(table.columns))
    return _counts_to_choose_from(table.occasions)


def _independent_lists(table: CaptureTable) -> Structure:
    return Structure([in_formula(name) for name in table.columns], {})


def _otis_structures(occasions: int) -> list[Structure]:
    """The models of Otis et al. (1978), except Mtbh.

    The term ``occasion`` is their time effect (t) and ``marked`` their behavioural response (b). A
    normal individual effect is their heterogeneity (h).
    """
    effects = [[], ["occasion"], ["marked"]]
    homogeneous = [Structure(terms, {}) for terms in [*effects, ["occasion", "marked"]]]
    if occasions == 2:  # Two occasions cannot show heterogeneity.
        return homogeneous
    return homogeneous + [Structure(terms, _NORMAL_EFFECT) for terms in effects]


def _counts_to_choose_from(occasions: int | None) -> list[Structure]:
    """Every family that suits ``occasions``, and some of them with inflation or a normal effect.

    Those without a shape parameter are also tried under each inflation, and the first is also
    tried with a normal individual effect. A free shape is never combined with an inflation: they
    can stand in for each other, and would leave N unbounded.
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


def formula(table: CaptureTable, structure: Structure, added: Sequence[str]) -> str:
    """Write the formula of a structure with these optional terms, and any that are required."""
    terms = [in_formula(name) for name in (*added, *table.required)]
    if table.kind == "lists":  # A covariate has a separate effect on each list.
        terms = [f"({' + '.join(structure.terms)}):{term}" for term in terms]
    response = f"{in_formula(table.columns[0])} " if table.kind == "counts" else ""
    return f"{response}~ {' + '.join([*structure.terms, *terms]) or 1}"


def title(formula: str, arguments: dict[str, Any]) -> str:
    """A model's short name for a report, such as "~ age, poisson, normal effect"."""
    templates = {
        "heterogeneity": "{} effect",
        "classes": "{} classes",
        "family": "{}",
        "inflation": "{}",
    }
    features = [
        templates[name].format(value) for name, value in arguments.items() if name in templates
    ]
    return ", ".join([formula[formula.index("~") :], *features])
