"""Sharing a large table's rows or columns among the cores.

How a table is cut depends only on its shape, so values are the same whatever the number of cores.
No thread outlives its solve or grade, so a forked child inherits no pool with missing threads.
"""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from typing import TypeVar

import numpy as np

T = TypeVar("T")

_PIECE_ENTRIES = 2**16  # Few enough for a core's cache, and enough to outweigh a Python call.
_ONE_CORE = ContextVar("one_core", default=False)
_POOL: ContextVar[tuple[ThreadPoolExecutor, int]] = ContextVar("pool")


@contextmanager
def one_core() -> Iterator[None]:
    """Keep this thread's solves to itself, for when other processes use the other cores."""
    token = _ONE_CORE.set(True)
    try:
        yield
    finally:
        _ONE_CORE.reset(token)


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """The cores that this process may use, or `OMP_NUM_THREADS` if that is set."""
    if _ONE_CORE.get():
        return 1
    if (asked := os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()).isdecimal():
        return max(int(asked), 1)
    return cores()


@contextmanager
def all_cores() -> Iterator[None]:
    """Lend threads to `in_pieces`. They start only when a table is large enough to need them."""
    helpers = thread_count() - 1
    with ThreadPoolExecutor(max(helpers, 1)) as pool:
        token = _POOL.set((pool, helpers))
        try:
            yield
        finally:
            _POOL.reset(token)


def _offer(pool: ThreadPoolExecutor, work: Callable[[], None]) -> Future[None]:
    """As `pool.submit`. But if no thread can start, as while Python exits, it never begins."""
    future: Future[None] = Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                work()
                future.set_result(None)
            except BaseException as error:
                future.set_exception(error)

    with suppress(RuntimeError):
        pool.submit(copy_context().run, run)  # The context carries numpy's error state.
    return future


def in_pieces(fill: Callable[[slice], None], lines: int, entries: int) -> None:
    """Call `fill` on slices that cover some rows or columns, each with this many `entries`."""
    count = -(-lines * max(entries, 1) // _PIECE_ENTRIES)
    count = min(count + count % 2 * (count > 1), lines)  # An odd piece would leave a core idle.
    pieces = [slice(lines * k // count, lines * (k + 1) // count) for k in range(count)]
    waiting = iter(pieces)

    def work() -> None:
        for piece in waiting:
            fill(piece)

    futures = []
    if lent := _POOL.get(None):
        pool, helpers = lent
        futures = [_offer(pool, work) for _ in range(min(helpers, count - 1))]
    work()
    for future in futures:
        if not future.cancel():  # On a busy machine, a thread may not even have begun.
            future.result()


def by_rows(
    compute: Callable[[slice], np.ndarray], shape: tuple[int, ...], entries: int | None = None
) -> np.ndarray:
    """A table of this shape, whose rows `compute` gives for any slice of them.

    `entries` is the work of a row, if that is more than filling it.
    """
    entries = entries or math.prod(shape[1:])
    if shape[0] * entries <= _PIECE_ENTRIES:
        return compute(slice(None))
    table = np.empty(shape)
    in_pieces(lambda rows: table.__setitem__(rows, compute(rows)), shape[0], entries)
    return table


def for_each(compute: Callable[[int], T], count: int, entries: int) -> list[T]:
    """`compute` of each number below `count`, each of which is the work of this many `entries`."""
    found: dict[int, T] = {}
    in_pieces(
        lambda part: found.update({n: compute(n) for n in range(count)[part]}), count, entries
    )
    return [found[n] for n in range(count)]
