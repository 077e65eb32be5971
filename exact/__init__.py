"""Exact solvers and upper bounds for the capenvs environments."""

from exact.solution import EdgeWarning, Solution, UnsolvableError, check_size
from exact.solvers import Solver, bounds, register, solve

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

register("adjust", "exact.adjust:SOLVER")
register("upgrade", "exact.upgrade:SOLVER")
register("pricing", "exact.pricing:SOLVER")
register("two_resource", "exact.two_resource:SOLVER")
register("flex", "exact.flex:SOLVER")
register("swap", "exact.swap:SOLVER")
