"""What an entered agent does while it learns, in its own process and all that it starts.

Its steps are counted, and what the suite's rules forbid is noted. This catches honest mistakes,
and is no sandbox. Outside an entry, nothing here does anything.
"""

import os
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

FOLDER_VARIABLE, TASK_VARIABLE = "CAPENVS_STEP_COUNTS", "CAPENVS_ENTERED_TASK"
_OURS = ("capenvs", "exact", "baselines", "training")
_NOTE, _CONVERSION = ".note", ".conversion"


def counter() -> np.ndarray:
    """An array whose one entry an environment adds its steps to."""
    folder = os.environ.get(FOLDER_VARIABLE)
    return _mapped(folder, os.getpid()) if folder else np.zeros(1, dtype=np.int64)


@cache
def _mapped(folder: str, process: int) -> np.ndarray:
    """Each process has a file in memory, so its count outlives it however it ends."""
    with tempfile.NamedTemporaryFile(dir=folder, suffix=".steps", delete=False) as file:
        return np.asarray(np.memmap(file, np.int64, "w+", shape=1))


def steps_taken(folder: Path) -> int:
    return sum(int(np.fromfile(path, np.int64).sum()) for path in folder.glob("*.steps"))


def _mark(name: str) -> None:
    if folder := os.environ.get(FOLDER_VARIABLE):
        Path(folder, name).touch()


def note(what: str) -> None:
    """Note that the agent used `what`. Only its name is kept."""
    _mark(what + _NOTE)


def note_call(what: str) -> None:
    """`note`, if the function that calls this was itself called by a user's code and not ours."""
    if FOLDER_VARIABLE in os.environ:
        caller = sys._getframe(2).f_globals.get("__name__", "")
        if caller.partition(".")[0] not in _OURS:
            note(what)


def notes(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*" + _NOTE))


def note_conversion(space: Any) -> None:
    """Note that one of our wrappers has given the agent this action space."""
    _mark(f"{getattr(space, 'n', 'box')}{_CONVERSION}")


def was_converted_to(space: Any, folder: Path) -> bool:
    return (folder / f"{getattr(space, 'n', 'box')}{_CONVERSION}").exists()


def entered_task() -> str | None:
    return os.environ.get(TASK_VARIABLE)
