"""Write files whole or not at all, and never over an input."""

import os
import secrets
from collections.abc import Callable, Sequence
from pathlib import Path

from pymc_capture.errors import DataError
from pymc_capture.pages.wording import without_python
from pymc_capture.report.blocks import (
    Heading,
    Report,
)
from pymc_capture.report.html import as_page


def check_outputs(outputs: Sequence[str], inputs: Sequence[str]) -> None:
    """Refuse, before any work is done, a path that cannot or must not be written."""
    for i, output in enumerate(map(Path, outputs)):
        if any(_is_same_file(output, Path(path)) for path in inputs):
            raise DataError(f"{output} is an input file, and would be lost. Choose another name.")
        if any(_is_same_file(output, Path(path)) for path in outputs[:i]):
            raise DataError(f"{output} is named for two outputs. Give each its own name.")
        if output.exists() and not output.is_file():
            raise DataError(f"{output} is not an ordinary file. Choose another name.")
        if not os.access(output.resolve().parent, os.W_OK):
            raise DataError(f"Cannot write {output}: its folder is missing or read-only.")


def _is_same_file(first: Path, second: Path) -> bool:
    """Whether two paths lead to the same file, which need not exist yet."""
    both_exist = first.exists() and second.exists()
    return first.samefile(second) if both_exist else first.resolve() == second.resolve()


def write(path: str, save: Callable[[Path], object]) -> None:
    """Let ``save`` write a draft beside the path, and then move the draft into place.

    If writing fails, any file that was already there is left as it was.
    """
    target = Path(path).resolve()
    draft = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        save(draft)
        draft.replace(target)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        draft.unlink(missing_ok=True)


def write_page(
    path: str | os.PathLike[str], page: Report, heading: Heading, command: str | None = None
) -> None:
    """Write a report as an HTML page, which quotes any command that made it."""
    text = as_page(without_python(page), command, heading)
    write(os.fspath(path), lambda draft: draft.write_text(text, "utf-8", errors="replace"))


def check_page_path(path: str | os.PathLike[str]) -> None:
    """Refuse a path from Python that is not that of a page, since it may be the data's."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise DataError(
            f"A report is a page, so its name must end in .html. It is {os.fspath(path)}."
        )
    check_outputs([os.fspath(path)], [])
