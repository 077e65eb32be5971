"""A hash of an agent's own code and arguments, so that results of two versions are never mixed.

It covers the module that defines the agent and every module of the user's own that this imports,
also inside functions. A function of a script or a notebook stands for itself and what it names,
since the same file also holds the calls that run it. Comments and layout do not count.
"""

import ast
import functools
import hashlib
import inspect
import re
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

_OURS = ("capenvs", "exact", "baselines", "training")
_INSTALLED = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
)


def fingerprint(agent: Any, arguments: Mapping[str, Any]) -> str:
    reader = _Reader()
    text = reader.describe(agent, is_agent=True) + reader.describe(dict(arguments))
    text += "".join(name + source for name, source in sorted(reader.sources.items()))
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def _file_of(name: str) -> Path | None:
    """A module's source, found without importing anything."""
    top, *rest = name.split(".")
    with suppress(ImportError, ValueError, KeyError):
        spec = find_spec(top)
        for part in rest:
            places = spec and spec.submodule_search_locations
            spec = PathFinder.find_spec(part, list(places)) if places else None
        if spec and spec.origin and spec.origin.endswith(".py"):
            return Path(spec.origin)
    return None


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


def _is_plain(value: Any) -> bool:
    return value is None or isinstance(value, bool | int | float | complex | str | bytes)


class _Reader:
    def __init__(self) -> None:
        self.sources: dict[str, str] = {}  # By module.
        self._home = ""  # The agent's own package counts wherever it is installed.
        self._open: set[int] = set()

    def _add_module(self, name: str, is_agent: bool = False) -> None:
        top = name.partition(".")[0]
        if name in self.sources or not (path := _file_of(name)):
            return
        self._home = top if is_agent else self._home
        own = top not in _OURS and (top == self._home or not str(path).startswith(_INSTALLED))
        if not (own or is_agent):
            return
        try:
            tree = ast.parse(path.read_bytes())
        except (SyntaxError, ValueError):  # The run will fail too, if it imports this.
            self.sources[name] = repr(path.read_bytes())
            return
        self.sources[name] = ast.unparse(tree)
        parent = name.rpartition(".")[0]
        for other in (parent, *_imports(tree, name if path.stem == "__init__" else parent)):
            self._add_module(other)

    def describe(self, value: Any, is_agent: bool = False) -> str:
        """Text that changes when the value does, and is the same in every process."""
        if _is_plain(value):
            return repr(value)
        if id(value) in self._open:
            return "..."
        self._open.add(id(value))
        try:
            return self._describe(value, is_agent)
        finally:
            self._open.remove(id(value))

    def _describe(self, value: Any, is_agent: bool) -> str:
        if isinstance(value, ModuleType):
            self._add_module(value.__name__)
            return value.__name__
        if isinstance(value, functools.partial):
            return self.describe(value.func, is_agent) + self.describe([value.args, value.keywords])
        if inspect.ismethod(value):
            return self.describe(value.__func__, is_agent) + self.describe(value.__self__)
        if isinstance(value, CodeType):
            return self.describe([value.co_code, value.co_names, value.co_consts])
        if inspect.isfunction(value) or inspect.isclass(value):
            return self._definition(value, is_agent)
        if isinstance(value, Mapping):
            return str(sorted(self.describe(pair) for pair in value.items()))
        if isinstance(value, list | tuple | set | frozenset):
            parts = list(map(self.describe, value))
            return str(parts if isinstance(value, list | tuple) else sorted(parts))
        if hasattr(value, "__array__"):
            with suppress(Exception):  # A tensor may refuse.
                return hashlib.sha256(repr(np.asarray(value).tolist()).encode()).hexdigest()
        held = getattr(value, "__dict__", None) or re.sub(r" at 0x\w+", "", repr(value))
        return self.describe(type(value), is_agent) + self.describe(held)

    def _definition(self, value: Any, is_agent: bool) -> str:
        module = value.__module__ or ""
        parts: list[Any] = []
        if inspect.isfunction(value):
            parts = [value.__defaults__, value.__kwdefaults__, _cells(value)]
        if module != "__main__" and module in sys.modules and _file_of(module):
            self._add_module(module, is_agent)
            # A function with a name of its own is imported afresh, so its file says it all.
            if module not in self.sources or "<" not in value.__qualname__:
                parts = [getattr(value, "__wrapped__", None)]
            elif inspect.isfunction(value):
                parts.append(value.__code__)
        elif inspect.isfunction(value):
            names = sorted(_names_in(value.__code__))
            for name in names:  # Any of them may be imported inside the function.
                self._add_module(name)
            parts += [value.__code__, {name: value.__globals__.get(name) for name in names}]
        elif module == "__main__":
            own = {k: v for k, v in vars(value).items() if callable(v) or not k.startswith("_")}
            parts = [value.__bases__, own]
        return f"{module}:{value.__qualname__}{self.describe(parts)}"


def _cells(function: Any) -> list[Any]:
    found = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # It is still empty.
            found.append(cell.cell_contents)
    return found


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(part) for part in code.co_consts if isinstance(part, CodeType))
    return set(code.co_names).union(*inner)
