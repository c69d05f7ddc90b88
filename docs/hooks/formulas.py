"""Typeset $...$ and $$...$$ as MathML, which a browser shows with no script and no network."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

# pymdownx.arithmatex leaves each formula in one of these.
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content: str, **context: Any) -> str:
    return _FORMULA.sub(_typeset, content)


def _typeset(formula: re.Match[str]) -> str:
    tag, latex = formula[1], html.unescape(formula[2])
    latex = re.sub(r"\\log (?!\()", r"\\log\\, ", latex)  # Browsers leave no space after it.
    mathml = convert(latex, display="block" if tag == "div" else "inline")
    if "\\" in mathml:
        raise ValueError(f"This formula has a command that cannot be typeset: {latex}")
    return f'<{tag} class="formula">{mathml}</{tag}>'
