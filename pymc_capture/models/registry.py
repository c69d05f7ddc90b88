"""Find the kinds of study, and their subcommands.

A folder is a kind of study if ``__init__.pyi`` exports a class from its model.py.
"""

import re
from functools import cache
from importlib import import_module, resources

from pymc_capture.models.command import Command

_EXPORTS = (resources.files("pymc_capture") / "__init__.pyi").read_text("utf-8")
KINDS = list(dict.fromkeys(re.findall(r"^from \.models\.(\w+)\.model ", _EXPORTS, re.MULTILINE)))


@cache
def commands() -> dict[str, Command]:
    """Every model's subcommand, by name. No model is imported, so --help stays quick."""
    modules = [import_module(f"pymc_capture.models.{kind}.command") for kind in KINDS]
    return {command.name: command for module in modules for command in module.COMMANDS}
