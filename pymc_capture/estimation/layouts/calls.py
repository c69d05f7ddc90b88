"""A way to read a table, as a call that can be spelled for Python or for the command."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pymc_capture.errors import DataError
from pymc_capture.models.registry import commands

DATA = "\0data"
"""Stands for the user's table among a call's arguments."""
_MOST_SHOWN = 8  # of the calls to choose from


@dataclass(frozen=True)
class Call:
    """One reading of a table: a subcommand with its options."""

    options: Mapping[str, Any] = field(default_factory=dict)  # by their names in Python
    meaning: Sequence[str] = ()  # what it takes to be true, as clauses that follow "if"
    doubts: Sequence[str] = ()  # sentences that say why the user must confirm it
    command: str = "estimate"
    positional: Sequence[str] = (DATA,)
    groups: Sequence[str] = ()  # columns by which its report may well give the sizes
    python: str = ""  # the call in Python, with {data} for the table, if the options do not give it

    def adding(self, meaning: str = "", doubt: str = "", /, **options: Any) -> "Call":
        """A copy with more options. Lists of columns in ``each`` and ``covariates`` are joined."""
        for name in set(options) & set(self.options) & {"each", "covariates"}:
            options[name] = list(dict.fromkeys([*self.options[name], *options[name]]))
        return replace(
            self,
            options={**self.options, **options},
            meaning=[*self.meaning, *filter(None, [meaning])],
            doubts=[*self.doubts, *filter(None, [doubt])],
        )

    def for_command(self, file: str, flags: Mapping[str, Any]) -> str:
        """Spell the call for a shell. ``flags`` are further options, such as those of reading."""
        words = ["pymc-capture", self.command, *self.positional]
        for name, value in {**self.options, **flags}.items():
            flag = f"--{name.replace('_', '-')}"
            values = [str(x) for x in (value if isinstance(value, list | tuple) else [value])]
            if value is True:
                words.append(flag)
            elif len(values) == 1 and values[0].startswith("-"):
                words.append(f"{flag}={values[0]}")
            else:
                words += [flag, *values]
        return " ".join(_in_shell(file if word == DATA else word) for word in words)

    def for_python(self) -> str:
        """Spell the call for Python, with the table called ``data``."""
        options = dict(self.options)
        each = options.pop("each", None)
        order = options.pop("date_order", None)  # It is an option of reading.
        whole = f"pc.read(data, date_order={order!r})" if order else "data"
        data = "rows" if each else whole
        if self.python:
            call = self.python.replace("{data}", data)
        else:
            # In Python, a formula comes before the table.
            words = sorted(self.positional, key=lambda word: not word.startswith("~"))
            arguments = [data if word == DATA else repr(word) for word in words]
            arguments += [f"{name}={data if x == DATA else repr(x)}" for name, x in options.items()]
            is_estimate = self.command == "estimate"
            function = "estimate" if is_estimate else commands()[self.command].model
            call = f"pc.{function}({', '.join(arguments)})"
            call += "" if is_estimate or each else ".fit()"
        return f"pc.fit_each({whole}, {each!r}, lambda rows: {call})" if each else call


def _in_shell(word: str) -> str:
    """Quote a word for a shell. A control character is written out, so that it cannot act."""
    if word.isprintable():
        return shlex.quote(word)
    escaped = (
        x if x.isprintable() and x not in "'\\" else "".join(f"\\x{b:02x}" for b in x.encode())
        for x in word
    )
    return f"$'{''.join(escaped)}'"


class UnclearLayoutError(DataError):
    """The table can be read in several ways, or in one that the user must confirm."""

    def __init__(self, calls: Sequence[Call]) -> None:
        self.calls = calls
        super().__init__(self.worded([call.for_python() for call in calls]))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.calls,)

    def worded(self, spelled: Sequence[str]) -> str:
        """The message, given each call as the user would type it."""
        doubts = list(dict.fromkeys(doubt for call in self.calls for doubt in call.doubts))
        shared = []
        if len(self.calls) > 1:
            doubts.insert(0, "The table can be read in more than one way.")
            shared = [x for x in self.calls[0].meaning if all(x in c.meaning for c in self.calls)]
            doubts += [f"Each takes it that {_all_of(shared)}."] if shared else []
        lines = [" ".join(doubts)]
        for call, text in zip(self.calls[:_MOST_SHOWN], spelled, strict=False):
            meaning = [clause for clause in call.meaning if clause not in shared]
            lines += ["", f"If {_all_of(meaning)}:" if meaning else "As it stands:", f"  {text}"]
        if (more := len(self.calls) - _MOST_SHOWN) > 0:
            lines += ["", f"There are {more:,} more readings, which mix these options otherwise."]
        return "\n".join(lines)


def _all_of(clauses: Sequence[str]) -> str:
    *others, last = clauses
    return f"{', '.join(others)}, and {last}" if others else last
