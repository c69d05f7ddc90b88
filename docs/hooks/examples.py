"""Run each page's examples while the manual is built, and show what they print and draw.

A page's ``python`` blocks share one namespace and one empty folder. Its ``sh`` blocks run there too
if they call ``pymc-capture``. A block that fails stops the build.
"""

import io
import logging
import os
import re
import shlex
import textwrap
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import Files
from mkdocs.structure.pages import Page
from mkdocs.utils import write_file

import pymc_capture as pc
from pymc_capture.cli import main

_BLOCK = re.compile(r"^( *)```(python|sh)\n(.*?)^\1```\n", re.DOTALL | re.MULTILINE)
_WIDTH = 88
_DISPLAY = {"display.width": _WIDTH, "display.max_columns": 30, "display.precision": 3}


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    if page.file.generated_by:  # A notebook keeps its own output.
        return markdown
    matplotlib.use("agg")
    logging.getLogger("pymc").setLevel(logging.ERROR)
    namespace: dict[str, Any] = {}
    pictures: list[bytes] = []

    def with_results(block: re.Match[str]) -> str:
        indent, language, code = block[1], block[2], textwrap.dedent(block[3])
        try:
            printed = _run(language, code, namespace)
        except Exception as error:
            raise PluginError(f"{page.file.src_uri}: {error!r} in\n{code}") from error
        parts = [f"``` {{ .text .output .no-copy }}\n{printed}\n```"] if printed else []
        for figure in map(plt.figure, plt.get_fignums()):
            figure.savefig(picture := io.BytesIO(), format="png", dpi=150, bbox_inches="tight")
            pictures.append(picture.getvalue())
            labels = f"{figure.axes[0].get_ylabel()} {figure.axes[0].get_xlabel()}".strip()
            source = f"{page.file.name}-{len(pictures)}.png"
            width = round(100 * figure.get_figwidth())
            parts.append(f'<p><img src="{source}" width="{width}" alt="A plot: {labels}"></p>')
        plt.close("all")
        return block[0] + textwrap.indent("".join(f"\n{part}\n" for part in parts), indent)

    with TemporaryDirectory() as folder, chdir(folder), pd.option_context(*_pairs(_DISPLAY)):
        markdown = _BLOCK.sub(with_results, markdown)
    stem = os.path.splitext(page.file.abs_dest_path)[0]
    for number, picture in enumerate(pictures, 1):
        write_file(picture, f"{stem}-{number}.png")
    return markdown


def _pairs(options: dict[str, Any]) -> list[Any]:
    return [part for option in options.items() for part in option]


def _run(language: str, code: str, namespace: dict[str, Any]) -> str:
    """What the code prints, with our warnings where they arise."""
    output = io.StringIO()
    with redirect_stdout(output), warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("default", pc.CaptureWarning)
        warnings.showwarning = lambda message, *where: print(f"CaptureWarning: {message}")
        if language == "python":
            exec(compile(code, "<example>", "exec"), namespace)
        else:
            _run_commands(code, output)
    return "\n".join(map(_wrapped, output.getvalue().rstrip().splitlines()))


def _run_commands(code: str, output: io.StringIO) -> None:
    for line in code.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line, comments=True) or [""]
        if program != "pymc-capture":
            continue
        to_file = ">" in arguments
        with redirect_stdout(io.StringIO() if to_file else output), redirect_stderr(output):
            if main(arguments[:-2] if to_file else arguments) != 0:
                raise RuntimeError(output.getvalue())


def _wrapped(line: str) -> str:
    """Sentences are wrapped. The rows of a table, which have runs of spaces, are not."""
    return line if "  " in line else textwrap.fill(line, _WIDTH + 2, subsequent_indent="  ")
