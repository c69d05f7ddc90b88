"""Warn of a slip of the hand that would make a level or an occasion of its own."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import permutations

import numpy as np
import pandas as pd

from custom_ops.kernels import Index
from pymc_capture.errors import quoted, warn
from pymc_capture.tables.table import Table

_MOST_LEVELS = 200  # A column with more is made of ids, which are often one letter apart.
# Signs that change no meaning, unless they stand between digits. "+", "<" and a last "-" do.
_IDLE_SIGNS = re.compile(r"(?<!\d)[.,;:_/]|[.,;:_/](?!\d)|[\s'\"`’*?!()]|(?<=[a-z])-(?=[a-z])")
_RARITY = 10  # A misspelling is at least this many times rarer than the word.
_FAR = 5  # The gap before a stray time is this many times the widest among the rest.
_LEAST_DAYS = 14  # A date nearer than this to the others is never a stray.


def warn_of_stray_level(table: Table, name: str, levels: Sequence[object], codes: Index) -> None:
    """Warn if one level looks like a slip for another. ``codes`` gives the level of each row."""
    if not 1 < len(levels) <= _MOST_LEVELS:
        return
    counts = np.bincount(codes, table.sizes, len(levels))
    texts = [str(level) for level in levels]
    bare = [_IDLE_SIGNS.sub("", _without_accents(text)) for text in texts]
    for rare, common in permutations(range(len(levels)), 2):
        if counts[rare] > counts[common]:
            continue
        is_misspelt = _RARITY * counts[rare] <= counts[common] and _is_slip(
            texts[rare], texts[common]
        )
        if is_misspelt or bare[rare] == bare[common] != "":
            warn(
                f"{name!r} is {quoted([texts[rare]])} in {table.name_rows(codes == rare)}, which "
                f"is nearly {quoted([texts[common]])}. They count as different. If they are one, "
                "spell them alike."
            )
            return


def _without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _is_slip(text: str, meant: str) -> bool:
    """Whether a text is a word's initial, or differs from ``meant`` by one slip in one word."""
    words, meant_words = text.split(), meant.split()
    if len(words) != len(meant_words):
        return False
    differing = [pair for pair in zip(words, meant_words, strict=True) if pair[0] != pair[1]]
    if len(differing) != 1:
        return False
    word, meant_word = differing[0]
    # Codes such as "plotA", "II" and "T12" are one letter apart on purpose.
    if len(meant_word) < 4 or not (word.isalpha() and meant_word.isalpha()):
        return False
    if not (meant_word[1:].islower() or (meant_word.isupper() and len(meant_word) > 4)):
        return False
    word, meant_word = word.casefold(), meant_word.casefold()
    return (len(words) == 1 and word == meant_word[0]) or _is_one_edit(word, meant_word)


def _is_one_edit(first: str, second: str) -> bool:
    """Whether one letter was added, dropped or changed, or two were swapped."""
    while first and second and first[0] == second[0]:
        first, second = first[1:], second[1:]
    is_swap = first[:2] == second[1::-1] and first[2:] == second[2:]
    return is_swap or first[1:] in (second, second[1:]) or first == second[1:]


def warn_of_stray_times(table: Table, name: str, times: pd.Series) -> bool:
    """Warn if a few dates or numbered occasions lie far from the others. Say whether they do."""
    is_dated = times.dtype.kind == "M"
    values = ((times - times.min()) / pd.Timedelta(days=1) if is_dated else times).to_numpy(float)
    few = min(max(2, len(values) // 50), len(values) // 10)
    if few == 0:
        return False
    core = np.unique(np.sort(values)[few:-few])
    widest_gap = max(np.diff(core).max(initial=0), 1)
    reach = max(_FAR * widest_gap, (core[-1] - core[0]) / 2, _LEAST_DAYS * is_dated)
    distinct = np.unique(values)
    cluster = np.cumsum(np.diff(distinct, prepend=distinct[0]) > reach)
    stray = cluster[distinct.searchsorted(values)] != cluster[distinct.searchsorted(core[0])]
    if stray.any():
        written = table.column(name).astype(str)
        first, last = written[~stray].iloc[[values[~stray].argmin(), values[~stray].argmax()]]
        warn(
            f"{name!r} is {quoted(written[stray].unique(), 3)} in {table.name_rows(stray)}, far "
            f"from all the others, which run from {quoted([first])} to {quoted([last])}. It is "
            "used as it stands, and can change N a lot. If it is mistyped, correct it."
        )
    return bool(stray.any())


def rounding_step(times: np.ndarray) -> float:
    """The step to which times seem to have been rounded, or 0 if they seem exact."""
    distinct = np.unique(times)
    gaps = np.diff(distinct)
    if len(gaps) == 0:
        return 0.0
    steps = gaps / gaps.min()
    if len(gaps) > 2 and np.abs(steps - np.rint(steps)).max() < 1e-6:
        return float(gaps.min())
    # Traps that are checked at uneven hours give ties, but no grid.
    return float(np.median(gaps)) if 2 * len(distinct) < len(times) else 0.0
