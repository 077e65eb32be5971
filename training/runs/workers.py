"""Running independent calls on local cores or a Dask cluster. One failure stops no other call."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any, NamedTuple

from training.extras import require
from training.progress import say


class Answer(NamedTuple):
    """What call number `call` returned, or why it did not."""

    call: int
    value: Any = None
    failure: str | None = None


def _attempt(index: int, call: Callable[[], Any]) -> Answer:
    try:
        return Answer(index, call())
    except Exception as error:
        return Answer(index, failure=f"{type(error).__name__}: {error}")


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Ctrl-C, the parent stops the workers.
    parent: Any = multiprocessing.parent_process()

    def exit_with_parent() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
    while True:
        index, call = pipe.recv()
        pipe.send(None)  # Tells the parent that the call has begun.
        pipe.send(_attempt(index, call))


def locally(calls: Sequence[Callable[[], Any]], workers: int) -> Generator[Answer, None, None]:
    """Run the calls in local processes, and yield each outcome as it arrives.

    A worker that dies fails only its own call. In a `ProcessPoolExecutor` it would fail them all.
    """
    context = multiprocessing.get_context("spawn")
    waiting = list(enumerate(calls))[::-1]
    processes: dict[Any, Any] = {}
    running: dict[Any, int] = {}
    idle: set[Any] = set()  # Workers that have finished a call and not begun the next.
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                pipe = next((pipe for pipe in processes if pipe not in running), None)
                if pipe is None:
                    pipe, far_end = context.Pipe()
                    processes[pipe] = context.Process(target=_serve, args=(far_end,), daemon=True)
                    processes[pipe].start()
                    far_end.close()
                running[pipe] = waiting[-1][0]
                with suppress(ConnectionError):  # A dead worker is found when its pipe is read.
                    pipe.send(waiting.pop())
            ready: list[Any] = wait(list(running))
            for pipe in ready:
                try:
                    outcome = pipe.recv()
                except (EOFError, OSError):
                    process, index = processes.pop(pipe), running.pop(pipe)
                    process.join()
                    pipe.close()
                    if pipe in idle:  # It died before it began this call, so retry the call.
                        waiting.append((index, calls[index]))
                    else:
                        yield Answer(index, failure=f"its worker died (code {process.exitcode})")
                    continue
                if outcome is None:
                    idle.discard(pipe)
                else:
                    idle.add(pipe)
                    del running[pipe]
                    yield outcome
    finally:
        for process in processes.values():
            if process.pid is not None:
                process.terminate()
                process.join()


def on_cluster(calls: Sequence[Callable[[], Any]], scheduler: str) -> Generator[Answer, None, None]:
    """Run the calls on Dask, and yield each outcome. Dask reruns a lost worker's calls."""
    require("cluster")
    from distributed import Client

    try:
        client = Client(scheduler, timeout=15, set_as_default=False)
    except OSError as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None
    with client:
        futures = {client.submit(_attempt, *job, pure=False): job[0] for job in enumerate(calls)}
        has_workers = True
        while futures:
            for future in [future for future in futures if future.done()]:
                index = futures.pop(future)
                try:
                    outcome = future.result()
                except Exception as error:
                    outcome = Answer(index, failure=f"{type(error).__name__}: {error}")
                future.release()
                yield outcome
            if futures:
                has_workers = _has_workers(client, scheduler, has_workers)
                time.sleep(0.25)


def _has_workers(client: Any, scheduler: str, had: bool) -> bool:
    """Whether the scheduler has a worker. Tells the user when that changes to none."""
    try:
        has = bool(client.nthreads())
    except Exception:  # The scheduler is lost, which Dask reports through the calls' outcomes.
        return had
    if had and not has:
        say(f"Waiting for a worker to join. Start one with `dask worker {scheduler}`.")
    return has
