"""Parts of a term that sum up a whole column, such as wing.mean(), held at their first values.

formulaic remembers what center() or bs() learned, but would work these out anew for other rows.
"""

import ast
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS
from formulaic.utils.code import sanitize_variable_names
from formulaic.utils.stateful_transforms import stateful_eval

from pymc_capture.formulas.parsing import Terms, columns_of


class Held:
    """``formula`` reads each summary from ``context``. The frame gives those not yet known."""

    def __init__(self, terms: Terms, frame: pd.DataFrame) -> None:
        self.summaries = dict(terms.summaries)
        self.context: dict[str, Any] = {}
        self._written: dict[str, str] = {}
        held = [Term([self._factor(f, frame) for f in term.factors]) for term in terms.formula]
        self.formula = SimpleFormula(held, _ordering="none") if self.context else terms.formula

    def as_written(self, name: str) -> str:
        for held, written in self._written.items():
            name = name.replace(held, written)
        return name

    def _factor(self, factor: Factor, frame: pd.DataFrame) -> Factor:
        if factor.eval_method is not Factor.EvalMethod.PYTHON:
            return factor
        aliases: dict[str, str] = {}
        tree = ast.parse(sanitize_variable_names(factor.expr, {}, aliases).strip(), mode="eval")
        for node in ast.walk(tree):
            if isinstance(node, ast.Name) and node.id in aliases:
                node.id = f"`{aliases[node.id]}`"
        before = ast.unparse(tree)
        text = ast.unparse(_Holder(self, frame).generic_visit(tree.body))
        if text == before:
            return factor
        self._written[text] = factor.expr
        return Factor(text, eval_method="python")


class _Holder(ast.NodeTransformer):
    def __init__(self, held: Held, frame: pd.DataFrame) -> None:
        self._held, self._frame = held, frame

    def visit(self, node: ast.AST) -> ast.AST:
        if isinstance(node, ast.Call | ast.Subscript | ast.Attribute):
            text, known = ast.unparse(node), self._held.summaries
            if text not in known:
                known.update(_summary(text, self._frame))
            if text in known:
                name = f"_summary_{list(known).index(text)}_"
                self._held.context[name] = known[text]
                return ast.Name(name)
        return self.generic_visit(node)


def _summary(text: str, frame: pd.DataFrame) -> Mapping[str, Any]:
    """The expression's value, if it uses the data and does not grow with them."""
    columns = columns_of(Factor(text, eval_method="python"))
    if not columns or not set(columns) <= set(frame):
        return {}

    def value(rows: pd.DataFrame) -> Any:
        return stateful_eval(text, TRANSFORMS | {c: rows[c] for c in columns}, {}, {}, None)

    # A faulty term is reported when the whole of it is evaluated.
    with suppress(Exception), np.errstate(all="ignore"):
        found = value(frame)
        is_data = isinstance(found, str) or np.asarray(found).dtype.kind in "biuf"
        if is_data and np.shape(found) == np.shape(value(pd.concat([frame, frame.iloc[:1]]))):
            return {text: found}
    return {}


def with_summaries(terms: Terms, frame: pd.DataFrame) -> Terms:
    """The terms, with the summaries of this frame, for a design that is built on other rows."""
    return replace(terms, summaries=Held(terms, frame).summaries)
