"""Freeze the parts of a formula that summarise a whole column, such as wing.mean().

formulaic remembers what center() or bs() learned from the data, but would compute such a summary
anew for other rows. A prediction would then depend on which rows were asked for.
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


class FrozenSummaries:
    """A formula in which each summary of a column is replaced by a name for its value.

    ``formula`` is the rewritten formula, and ``context`` gives formulaic the value of each name.
    ``summaries`` has the same values by their text. Those that ``terms`` does not carry already are
    computed from ``frame``.
    """

    def __init__(self, terms: Terms, frame: pd.DataFrame) -> None:
        self.summaries = dict(terms.summaries)
        self.context: dict[str, Any] = {}
        self._original_text: dict[str, str] = {}
        rewritten = [
            Term([self._freeze(factor, frame) for factor in term.factors]) for term in terms.formula
        ]
        self.formula = SimpleFormula(rewritten, _ordering="none") if self.context else terms.formula

    def as_written(self, name: str) -> str:
        """Restore the user's wording in the name of a design column."""
        for rewritten, original in self._original_text.items():
            name = name.replace(rewritten, original)
        return name

    def _freeze(self, factor: Factor, frame: pd.DataFrame) -> Factor:
        """Rewrite one part of a term, with a name in place of each summary."""
        if factor.eval_method is not Factor.EvalMethod.PYTHON:
            return factor
        aliases: dict[str, str] = {}
        tree = ast.parse(sanitize_variable_names(factor.expr, {}, aliases).strip(), mode="eval")
        # Put back the backticks, which had to go for Python to parse the expression.
        for node in ast.walk(tree):
            if isinstance(node, ast.Name) and node.id in aliases:
                node.id = f"`{aliases[node.id]}`"
        before = ast.unparse(tree)
        # generic_visit starts below the top node, so the whole expression is never replaced.
        text = ast.unparse(_SummaryReplacer(self, frame).generic_visit(tree.body))
        if text == before:
            return factor
        self._original_text[text] = factor.expr
        return Factor(text, eval_method="python")


class _SummaryReplacer(ast.NodeTransformer):
    """A walk over an expression's syntax tree that swaps each outermost summary for a name."""

    def __init__(self, frozen: FrozenSummaries, frame: pd.DataFrame) -> None:
        self._frozen = frozen
        self._frame = frame

    def visit(self, node: ast.AST) -> ast.AST:
        if isinstance(node, ast.Call | ast.Subscript | ast.Attribute):
            text = ast.unparse(node)
            known = self._frozen.summaries
            if text not in known:
                known.update(_evaluate_summary(text, self._frame))
            if text in known:
                name = f"_summary_{list(known).index(text)}_"
                self._frozen.context[name] = known[text]
                return ast.Name(name)
        return self.generic_visit(node)


def _evaluate_summary(text: str, frame: pd.DataFrame) -> Mapping[str, Any]:
    """Return {text: value} if an expression is a summary of the data, and otherwise {}.

    A summary uses some column, and its shape does not change when a row is added.
    """
    columns = columns_of(Factor(text, eval_method="python"))
    if not columns or not set(columns) <= set(frame):
        return {}

    def value(rows: pd.DataFrame) -> Any:
        namespace = TRANSFORMS | {name: rows[name] for name in columns}
        return stateful_eval(text, namespace, {}, {}, None)

    # A faulty term is reported when the whole of it is evaluated.
    with suppress(Exception), np.errstate(all="ignore"):
        result = value(frame)
        # This rules out a method that is not yet called, such as wing.mean.
        is_data = isinstance(result, str) or np.asarray(result).dtype.kind in "biuf"
        if is_data and np.shape(result) == np.shape(value(pd.concat([frame, frame.iloc[:1]]))):
            return {text: result}
    return {}


def with_summaries(terms: Terms, frame: pd.DataFrame) -> Terms:
    """Copy the terms with their summaries fixed by this frame, to build a design on other rows."""
    return replace(terms, summaries=FrozenSummaries(terms, frame).summaries)
