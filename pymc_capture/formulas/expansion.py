"""Refuse a formula that has too many terms to write out, before formulaic tries to."""

import math
from contextlib import suppress
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from pymc_capture.errors import DataError

MOST_TERMS = 5_000
_MOST_PRODUCTS = 1_000_000  # formulaic makes nᵏ products on its way to the kth power of n terms.


def check_expansion(text: str, argument: str) -> None:
    """Count the terms of a formula from its operators, and refuse it if they are too many."""
    with suppress(FormulaicError, SyntaxError):  # Parsing it for use gives those a better message.
        if _terms(DefaultFormulaParser().get_ast(text)) > MOST_TERMS:
            raise DataError(
                f"{argument}={text!r} has too many interactions to write out. The limit is "
                f"{MOST_TERMS:,} terms. Keep to pairs, as in (a + b + c)**2, and name any others."
            )


def _terms(node: Any) -> float:
    """The most terms that a part of a formula can have."""
    if not isinstance(node, ASTNode):
        return 1
    sizes = [_terms(argument) for argument in node.args]
    symbol = node.operator.symbol
    if symbol in ("**", "^") and str(node.args[1]).isdecimal() and sizes[0] <= MOST_TERMS:
        base, power = int(sizes[0]), int(str(node.args[1]))
        if power * math.log(max(base, 1.001)) > math.log(_MOST_PRODUCTS):
            return math.inf
        return sum(math.comb(base, k) for k in range(1, min(power, base) + 1))
    if symbol == "*":
        return math.prod(size + 1 for size in sizes) - 1
    return math.prod(sizes) if symbol == ":" else sum(sizes)
