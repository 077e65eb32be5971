"""A line on the terminal, so that the first use of an environment does not look like a hang."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba.core import event

from capenvs.engine.compiler import compiler_lock


class _Notice(event.Listener):
    """numba reports a compilation only when its cache has missed."""

    def __init__(self, name: str) -> None:
        self._name, self._shown = name, False

    def on_start(self, _: Any) -> None:
        if not self._shown:
            self._shown = True
            with suppress(AttributeError, OSError, ValueError):  # There may be no open stderr.
                if sys.stderr.isatty():
                    print(f"capenvs: compiling {self._name} for its first use...", file=sys.stderr)

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def compiling(name: str) -> Iterator[None]:
    """Say so if anything compiles in this block, and pause the garbage collector meanwhile.

    The compiler makes millions of objects, which the collector would search again and again.
    """
    with compiler_lock, event.install_listener("numba:compile", _Notice(name)):
        collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if collecting:
                gc.enable()
