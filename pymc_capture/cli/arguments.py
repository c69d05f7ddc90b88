"""The flags that say how to read a file, and the link between flags and Python arguments."""

import re
from argparse import Namespace
from collections.abc import Iterable, Sequence
from typing import Any

_SEVERAL_NAMES = {"nargs": "+", "metavar": "NAME"}
READING: dict[str, dict[str, Any]] = {
    "--encoding": {"help": "such as cp1251, for text that is neither UTF-8 nor UTF-16"},
    "--separator": {"help": "the character between cells"},
    "--decimal": {"choices": (".", ","), "metavar": "MARK", "help": "a point or a comma"},
    "--date-order": {"choices": ("dmy", "mdy", "ymd")},
    "--na-values": {**_SEVERAL_NAMES, "help": "what means missing"},
    "--sheet": {
        "type": lambda text: int(text) if text.isdecimal() else text,
        "help": "name or number",
    },
    "--header": {"type": int, "help": "the line of the column names"},
    "--comment": {"choices": ("always", "never"), "help": "whether # starts a comment line"},
    "--names": {**_SEVERAL_NAMES, "help": "the columns of a file without a header"},
    "--text": {**_SEVERAL_NAMES, "help": "columns to keep as text"},
    "--groups": {**_SEVERAL_NAMES, "help": "of a .inp file: their number, or their names"},
    "--covariates": {**_SEVERAL_NAMES, "help": "of a .inp file: their names"},
}


def attribute(flag: str) -> str:
    """The Python name of a flag, such as ``date_order`` for --date-order."""
    return flag.lstrip("-").replace("-", "_")


def with_flags(message: str, flags: Sequence[str]) -> str:
    """Where a message suggests Python arguments, add those of these flags that stand for them."""
    named = [flag for flag in flags if re.search(rf"(?<![\w-]){attribute(flag)}=", message)]
    if "model.sample()" in message and "--sample" in flags:
        named.append("--sample")
    return f"{message} (In this command, see {', '.join(named)}.)" if named else message


def given(options: Namespace, flags: Iterable[str]) -> dict[str, Any]:
    """The values of the flags that are set, under the names of their Python arguments."""
    values = {attribute(flag): getattr(options, attribute(flag), None) for flag in flags}
    return {name: value for name, value in values.items() if value is not None}


def reading_options(options: Namespace) -> dict[str, Any]:
    """The arguments of ``pc.read`` that the flags give."""
    reading = given(options, READING)
    if "groups" in reading:
        reading["groups"] = number_or_names(reading["groups"])
    return reading


def number_or_names(words: list[str]) -> int | list[str]:
    """The value of a flag that takes either how many there are, or all their names."""
    return int(words[0]) if len(words) == 1 and words[0].isdecimal() else words
