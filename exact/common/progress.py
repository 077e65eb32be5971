"""A sign of life from a long solve."""

import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

T = TypeVar("T")

_QUIET_SECONDS, _REFRESH_SECONDS = 1.0, 0.1


@contextmanager
def progress(title: str) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share of the work that is done.

    In a terminal, work that takes over a second gets a bar on standard error, which then vanishes.
    """
    due, bar = time.monotonic() + _QUIET_SECONDS, None

    def report(share: float) -> None:
        nonlocal due, bar
        if time.monotonic() >= due and (bar or _terminal_is_free()):
            bar = bar or stack.enter_context(_bar(title))
            bar.update(bar.task_ids[0], completed=share, refresh=True)
            due = time.monotonic() + _REFRESH_SECONDS

    with ExitStack() as stack:
        yield report


def shown(parts: Sequence[T], title: str) -> Iterator[T]:
    """The parts of some work, in turn, with `progress` after each."""
    with progress(title) as report:
        for done, part in enumerate(parts, 1):
            yield part
            report(done / len(parts))


def _terminal_is_free() -> bool:
    """While another of rich's bars is showing, a proxy stands in for standard error."""
    if multiprocessing.parent_process() is not None:  # A worker's terminal belongs to its parent.
        return False
    stream = sys.stderr
    return not hasattr(stream, "rich_proxied_file") and getattr(stream, "isatty", bool)()


def _bar(title: str) -> Any:
    from rich.console import Console
    from rich.progress import Progress

    # With no refreshing thread, forking stays safe.
    options: dict[str, Any] = {"transient": True, "auto_refresh": False, "redirect_stdout": False}
    bar = Progress(console=Console(stderr=True), **options)
    bar.add_task(title, total=1)
    return bar
