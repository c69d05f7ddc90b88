"""Take the Python out of a report, for a reader who has only the page."""

import re
from dataclasses import replace

from pymc_capture.report.blocks import Alerts, Block, Bullets, Paragraphs, Report, Table, WordTable

_QUOTED = r"""(?<![\w=\[])(?:'(?:[^'\\]|\\.)*'|"[^"]*")"""  # a name or a value from the user's file
_VALUE = r"""\[[^\]]*\]|"[^"]*"|'[^']*'|True|False|\d+"""
_ARGUMENT = re.compile(rf"({_QUOTED})|(?<=[ (])([a-z][a-z_]+)=(?!=)({_VALUE})?")
_CALL = r"(?:pc|pd|pm|fit|model|result|pandas)\.(?!csv|txt|xls)[a-zA-Z_]{2,}(?:\(\w*\))?"
# Clauses that point to a call. The rest of their sentence is worth keeping.
_POINTERS = re.compile(
    rf"(?:, and|:) see {_CALL}(?:(?:,| and) {_CALL})*|pc\.read (?:the encoding, as )?|"
    r"pc\.fit_each, or | in the command(?=\.)"
)


def without_python(report: Report) -> Report:
    """The report with flags in place of Python's arguments, and with no call of a function."""
    return Report(
        opening=list(map(_plain_block, report.opening)),
        sections={title: list(map(_plain_block, x)) for title, x in report.sections.items()},
        closing=list(map(_plain_block, report.closing)),
    )


def _plain_block(block: Block) -> Block:
    match block:
        case Alerts(rows):
            return Alerts([(label, plain(text)) for label, text in rows if plain(text)])
        case Paragraphs(texts):
            # The line "Model:" has the user's own formula.
            return Paragraphs([x if x.startswith("Model:") else plain(x) for x in texts])
        case Bullets(texts):
            return Bullets(list(map(plain, texts)))
        case Table():
            return replace(block, legend=list(map(plain, block.legend)))
        case WordTable():
            return replace(block, rows=[[*row[:-1], plain(row[-1])] for row in block.rows])
    return block


def plain(text: str) -> str:
    """Reword one message. A sentence that only advises a call in Python is left out.

    >>> plain('If those are deaths, give losses="fate". Or see fit.influence().')
    'If those are deaths, give --losses fate.'
    """
    # The user's own text is set aside, so that nothing in it is taken for Python.
    kept: list[str] = []

    def reworded(match: re.Match[str]) -> str:
        kept.append(match[1] or _as_flag(match[2], match[3]))
        return f"\0{len(kept) - 1}\0"

    text = _POINTERS.sub("", _ARGUMENT.sub(reworded, text.replace("\0", "")))
    sentences = [x for x in re.split(r"(?<=\.) ", text) if not re.search(rf"(?<![\w.-]){_CALL}", x)]
    return re.sub("\0(\\d+)\0", lambda match: kept[int(match[1])], " ".join(sentences))


def _as_flag(name: str, value: str | None) -> str:
    """Spell an argument, such as losses="fate", as the command's flag."""
    flag = f"--{name.replace('_', '-')}"
    if value == "False":
        return f"no {flag}"
    words = re.findall(r"\"[^\"]*\"|'[^']*'|\d+", value or "")
    return " ".join([flag, *(x[1:-1] if re.fullmatch(r"\W[\w.-]+\W", x) else x for x in words)])
