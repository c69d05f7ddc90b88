"""Write the command's files whole or not at all, and never over its input."""

import os
import secrets
from collections.abc import Callable, Sequence
from pathlib import Path

from pymc_capture.errors import DataError
from pymc_capture.report.blocks import (
    Report,
)
from pymc_capture.report.html import as_page


def check_outputs(outputs: Sequence[str], inputs: Sequence[str]) -> None:
    """Refuse, before any work is done, a path that cannot or must not be written."""
    for i, output in enumerate(map(Path, outputs)):
        if any(_same(output, Path(path)) for path in inputs):
            raise DataError(f"{output} is an input file, and would be lost. Choose another name.")
        if any(_same(output, Path(path)) for path in outputs[:i]):
            raise DataError(f"{output} is named for two outputs. Give each its own name.")
        if output.exists() and not output.is_file():
            raise DataError(f"{output} is not an ordinary file. Choose another name.")
        if not os.access(output.resolve().parent, os.W_OK):
            raise DataError(f"Cannot write {output}: its folder is missing or read-only.")


def _same(first: Path, second: Path) -> bool:
    both_exist = first.exists() and second.exists()
    return first.samefile(second) if both_exist else first.resolve() == second.resolve()


def write(path: str, save: Callable[[Path], object]) -> None:
    """Let ``save`` write a file beside the path, and then put that in its place."""
    target = Path(path).resolve()
    draft = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        save(draft)
        draft.replace(target)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        draft.unlink(missing_ok=True)


def write_page(path: str, page: Report, command: str) -> None:
    text = as_page(page, command)
    write(path, lambda draft: draft.write_text(text, "utf-8", errors="replace"))
