"""Exact solvers and upper bounds for the capenvs environments."""

from typing import Any

from capenvs.common.lazy import subpackage as _subpackage
from exact.registry import Solver, bounds, register, solve
from exact.solution import EdgeWarning, Solution, UnsolvableError, check_size

__all__ = [
    "EdgeWarning",
    "Solution",
    "Solver",
    "UnsolvableError",
    "bounds",
    "check_size",
    "register",
    "solve",
]


def __getattr__(name: str) -> Any:
    return _subpackage(__name__, name)


register("adjust", "exact.adjust:SOLVER")
register("upgrade", "exact.upgrade:SOLVER")
register("pricing", "exact.pricing:SOLVER")
register("two_resource", "exact.two_resource:SOLVER")
register("flex", "exact.flex:SOLVER")
register("swap", "exact.swap:SOLVER")
register("inventory", "exact.inventory:SOLVER")
register("serial", "exact.serial:SOLVER")
register("transfer", "exact.transfer:SOLVER")
