"""Shorten the wait while Numba compiles, and tell whoever is at the terminal why they wait."""

import gc
import sys
from contextlib import AbstractContextManager

from numba.core import event

_NOTICE = "Compiling for this computer. This happens once for each kind of model."


class _WhileCompiling(event.Listener):
    """Hold the garbage collector back, since it would take a sixth of the compiler's time."""

    def __init__(self) -> None:
        self._notice_due, self._collects = sys.stderr.isatty(), gc.isenabled()
        self._depth = 0  # Compiling one function compiles those that it calls.

    def on_start(self, event: event.Event) -> None:
        if self._notice_due:
            self._notice_due = False
            print(_NOTICE, file=sys.stderr)
        self._depth += 1
        gc.disable()

    def on_end(self, event: event.Event) -> None:
        self._depth -= 1
        if self._depth == 0 and self._collects:
            gc.enable()


def attending_compiler() -> AbstractContextManager:
    """Return the context in which a command does its work."""
    return event.install_listener("numba:compile", _WhileCompiling())
