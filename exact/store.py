"""The optional cache of solutions on disk, in the folder that `CAPENVS_SOLUTION_CACHE` names.

An entry is a zip of one JSON file and plain arrays, each with a checksum. Nothing that goes wrong
with an entry or the folder costs more than a solve.
"""

import hashlib
import json
import os
import time
import uuid
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy

import capenvs
from capenvs.model import Model
from exact.common.notices import Notice, noting, warn
from exact.common.packing import pack, unpack
from exact.solution import Solution

# A solve is worth storing if it takes this long, and fills its tables slower than a disk reads.
_LEAST_SECONDS, _MOST_BYTES_A_SECOND = 0.5, 5e8
_CONTENTS = "solution.json"
_IDLE_SECONDS = 60  # No live writer leaves its file alone for this long.


def load_or_solve(model: Model[Any], solve: Callable[[Any], Solution]) -> Solution:
    """`solve(model)`, with its warnings, from the disk if it is there."""
    if (path := _path(model, solve)) is None:
        return solve(model)
    _sweep(path)
    try:
        solution, notices = _read(path, model)
    except Exception:  # The entry is missing, or damaged in any of the many ways that a zip can be.
        pass
    else:
        for message, edge in notices:
            warn(message, edge=edge)
        return solution
    start = time.perf_counter()
    with noting() as notices:
        solution = solve(model)
    if (seconds := time.perf_counter() - start) >= _LEAST_SECONDS:
        with suppress(OSError, TypeError, RecursionError):
            nodes, arrays = pack(solution, model)
            if sum(array.nbytes for array in arrays) <= seconds * _MOST_BYTES_A_SECOND:
                _write(path, nodes, arrays, notices)
    return solution


def _path(model: Model[Any], solve: Callable[[Any], Solution]) -> Path | None:
    """Where the entry belongs. None if the cache is off, or the key could miss a change."""
    folder, kind = os.environ.get("CAPENVS_SOLUTION_CACHE"), type(model)
    if not folder or not kind.__module__.startswith("capenvs."):
        return None
    if not getattr(solve, "__module__", "").startswith("exact."):
        return None
    # The limits decide what is refused, and how far a grid is refined.
    limits = [os.environ.get(f"CAPENVS_MAX_SOLVER_{name}") for name in ("BYTES", "OPERATIONS")]
    try:
        code = [(part.__module__, part.__qualname__) for part in (kind, solve)], _source_hash()
        key = json.dumps([code, model.params.model_dump(), model.actions, limits])
    except (OSError, TypeError):
        return None
    digest = hashlib.sha256(key.encode()).hexdigest()[:32]
    return Path(os.path.expanduser(folder), f"{kind.__name__}-{digest}.npz")


@cache
def _source_hash() -> str:
    """A hash of the solvers, the models that they read, and the libraries that they call."""
    digest = hashlib.sha256(f"{np.__version__} {scipy.__version__}".encode())
    for package in (Path(__file__).parent, Path(capenvs.__file__).parent):
        if not (files := sorted(package.rglob("*.py"))):
            raise FileNotFoundError(f"{package} holds no source.")
        for file in files:
            digest.update(file.read_bytes())
    return digest.hexdigest()


def _sweep(path: Path) -> None:
    """Remove what killed writers left. Were one alive after all, it would only lose its entry."""
    with suppress(OSError):
        for aside in path.parent.glob(f"*-{'[0-9a-f]' * 32}.{'[0-9a-f]' * 32}.partial"):
            idle = time.time() - aside.stat().st_mtime
            if idle > _IDLE_SECONDS or aside.name.startswith(path.stem):
                aside.unlink()


def _read(path: Path, model: Model[Any]) -> tuple[Solution, list[Notice]]:
    with zipfile.ZipFile(path) as archive:
        contents, arrays = json.loads(archive.read(_CONTENTS)), []
        if contents["name"] != path.name:
            raise ValueError(f"{path} holds another instance.")
        for number in range(contents["arrays"]):
            with archive.open(f"{number}.npy") as file:
                arrays.append(np.lib.format.read_array(file, allow_pickle=False))
                file.read()  # The checksum is compared only at the end of the file.
    return unpack(contents["nodes"], arrays, model), contents["notices"]


def _write(path: Path, nodes: list[Any], arrays: list[np.ndarray], notices: list[Notice]) -> None:
    """Write aside and rename, so that no reader meets half an entry."""
    contents = {"name": path.name, "nodes": nodes, "arrays": len(arrays), "notices": notices}
    path.parent.mkdir(parents=True, exist_ok=True)
    aside = path.with_suffix(f".{uuid.uuid4().hex}.partial")
    try:
        with zipfile.ZipFile(aside, "x") as archive:
            archive.writestr(_CONTENTS, json.dumps(contents))
            for number, array in enumerate(arrays):
                with archive.open(f"{number}.npy", "w", force_zip64=True) as file:
                    np.lib.format.write_array(file, array, allow_pickle=False)
        aside.replace(path)
    finally:
        aside.unlink(missing_ok=True)
