"""What a failed check suggests, as values that can be tried, and how those are put into words."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any


@dataclass(frozen=True)
class Remedy:
    """A change to the user's call. It is shown only if the model would take it."""

    options: Mapping[str, Any] = field(default_factory=dict)  # of the model; None drops one
    term: str = ""  # to add to the formula
    method: str = ""  # of ``fit``
    purpose: str = ""  # where a failure has two explanations, the one that this serves

    def words(self, for_command: bool) -> str:
        options = {**self.options, **({"method": self.method} if self.method else {})}
        parts = [_spelled(name, value, for_command) for name, value in options.items()]
        if self.term and (parts or self.term.isidentifier()):
            parts.append(f"{self.term} in the formula")
        elif self.term:
            parts.append(f"adding {self.term} to the formula")
        return " with ".join(filter(None, [*parts[:1], " and ".join(parts[1:])]))


@dataclass(frozen=True)
class Hint:
    """Something to try that is no change of options, such as measuring more covariates."""

    in_python: str
    in_command: str | None = None  # by default the same; "" if the command has no such thing
    purpose: str = ""

    def words(self, for_command: bool) -> str:
        return self.in_command if for_command and self.in_command is not None else self.in_python


@dataclass(frozen=True)
class Look(Hint):
    """Where to see the fault."""

    in_command: str | None = "the plots of --report"


Advice = Sequence[Remedy | Hint]

MORE_COVARIATES = Hint("more covariates")
RESIDUALS = Look("fit.residuals()")


def for_hidden_differences(classes: int, latent: str = "latent") -> Advice:
    """The remedies for heterogeneity, in a model that has so many classes.

    ``latent`` is the term by which a second class would differ.
    """
    another_class = Remedy({"classes": classes + 1}, latent if classes == 1 else "")
    return Remedy({"heterogeneity": "normal"}), another_class, MORE_COVARIATES


def sentences(advice: Advice, for_command: bool) -> list[str]:
    """Word the advice, in Python's spelling or in the command's."""
    said = [item for item in advice if item.words(for_command)]
    texts = [f"See {item.words(for_command)}." for item in said if isinstance(item, Look)]
    to_try = [item for item in said if not isinstance(item, Look)]
    for purpose, items in groupby(to_try, lambda item: item.purpose):
        *others, last = (item.words(for_command) for item in items)
        listed = f"{', '.join(others)}, or {last}" if others else last
        texts.append(f"For {purpose}, try {listed}." if purpose else f"Try {listed}.")
    return texts


def _spelled(name: str, value: Any, for_command: bool) -> str:
    """Write an option as it would be typed."""
    flag = f"--{name.replace('_', '-')}"
    if value is None:
        return f"leaving {flag if for_command else name} out"
    if for_command:
        return flag if value is True else f"{flag} {shlex.quote(str(value))}"
    return f"{name}={value!r}".replace("'", '"')
