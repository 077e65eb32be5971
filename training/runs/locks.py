"""One writer to a folder. The operating system frees the lock of a process that is killed."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from training.runs import storage

# Never delete this file: two processes could then each lock a different file of the same name.
LOCK = ".capenvs.lock"
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


@contextmanager
def held(path: Path, busy: str, timeout: float = 0) -> Iterator[None]:
    """Hold the lock `path`, or raise `FileExistsError(busy)` after `timeout` seconds.

    On a disk without locks, a file's presence stands in for one. A kill can leave that behind.
    """
    lock: BaseFileLock = FileLock(path)
    try:
        try:
            lock.acquire(timeout=timeout)
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise
            lock = SoftFileLock(f"{path}.soft")
            busy += f" If none is running, delete {lock.lock_file}."
            lock.acquire(timeout=timeout)
    except Timeout:
        raise FileExistsError(busy) from None
    except OSError:
        with storage.explaining_failure(path.parent):
            raise
    try:
        yield
    finally:
        lock.release()


@contextmanager
def writing_to(folder: Path, timeout: float = 0) -> Iterator[None]:
    """Lock a folder, waiting up to `timeout` seconds, and check that it can be written."""
    with storage.explaining_failure(folder):
        folder.mkdir(parents=True, exist_ok=True)
    busy = (
        f"Another capenvs command is writing to {folder}. "
        "Wait for it to end, or choose another folder."
    )
    with held(folder / LOCK, busy, timeout):
        storage.require_writable(folder)
        yield


def allow(count: int) -> None:
    """Make room for `count` locks. Each is an open file, and the soft limit can be only 256."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = count + 512 if hard == resource.RLIM_INFINITY else min(count + 512, hard)
        if soft != resource.RLIM_INFINITY and soft < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
