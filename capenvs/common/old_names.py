"""Where the pickles of releases before 0.3.0 look for classes that have since moved."""

import sys
from collections import namedtuple
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from capenvs.common.lookup import resolve

# These two had other fields. Whatever held one reads it by name.
Arrays = namedtuple(
    "Arrays",
    "reward_mode choices state chance action observation report columns scaling before items",
)
Totals = namedtuple(
    "Totals", "returns regrets plain_regrets whole by_step by_cause decisions infeasible mistakes"
)

# By old module: the module that has its names now, and any names that went elsewhere.
_MOVED: dict[str, tuple[str | None, dict[str, str]]] = {
    # The first release, commit fd053db.
    "capenvs.batch": ("capenvs.engine.batch", {"Deck": "capenvs.engine.batch:EpisodeSampler"}),
    "capenvs.jit": ("capenvs.engine.compilation", {}),
    "capenvs.limits": ("capenvs.common.limits", {}),
    "capenvs.loops": (None, {"Arrays": f"{__name__}:Arrays"}),
    "exact.solvers": ("exact.registry", {}),
    "baselines.grading": (None, {"Grade": "baselines:Grade"}),
    "baselines.structure": ("baselines.grading.structure", {}),
    "training.adapter": ("training.agents.adapter", {}),
    "training.benchmarking": ("training.runs.benchmark", {}),
    "training.jobs": (None, {"Job": "training.runs.config:Config"}),
    "training.policy": ("training.agents.policy", {}),
    "training.results": ("training.runs.result", {}),
    "training.runs": (None, {"Run": "training:Run"}),
    "training.tasks": (None, {"Task": "training.runs.instance:Instance"}),
    # The second, commit 3b1828c.
    "baselines.grading.tally": (None, {"Tally": f"{__name__}:Totals"}),
    "training.runs.job": (None, {"Job": "training.runs.config:Config"}),
    "training.runs.task": (None, {"Task": "training.runs.instance:Instance"}),
}


def moved_from(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of an old module."""
    home, apart = _MOVED[module]

    def find(name: str) -> Any:
        if name in apart or (home and not name.startswith("__")):
            return resolve(apart.get(name, f"{home}:{name}"))
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


class _OldModules:
    """The last finder that Python asks, so it serves only modules that no longer exist."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = moved_from(module.__name__)


def install() -> None:
    sys.meta_path.append(_OldModules())
