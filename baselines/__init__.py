"""Optimal and heuristic policies, grading against the optimum, and checks of proven structure."""

from typing import Any

from baselines.family import (
    Axis,
    Evidence,
    Family,
    Heatmap,
    Heuristic,
    Theorem,
    Threshold,
    register,
)
from baselines.grading.backtest import Backtest, backtest
from baselines.grading.comparison import Comparison, compare_structure
from baselines.grading.grade import grade
from baselines.grading.pictures import plot, plot_regret, plot_structure
from baselines.grading.reference import reference_values
from baselines.grading.result import Grade
from baselines.grading.structure import Finding, check_structure
from baselines.grading.tracking import TrackRegret
from baselines.policies import make, names
from capenvs.common.lazy import subpackage as _subpackage

__all__ = [
    "Axis",
    "Backtest",
    "Comparison",
    "Evidence",
    "Family",
    "Finding",
    "Grade",
    "Heatmap",
    "Heuristic",
    "Theorem",
    "Threshold",
    "TrackRegret",
    "backtest",
    "check_structure",
    "compare_structure",
    "grade",
    "make",
    "names",
    "plot",
    "plot_regret",
    "plot_structure",
    "reference_values",
    "register",
]


def __getattr__(name: str) -> Any:
    return _subpackage(__name__, name)


register("adjust", "baselines.adjust:family")
register("upgrade", "baselines.upgrade:family")
register("pricing", "baselines.pricing:family")
register("two_resource", "baselines.two_resource:family")
register("flex", "baselines.flex:family")
register("swap", "baselines.swap:family")
register("inventory", "baselines.inventory:family")
register("serial", "baselines.serial:family")
register("transfer", "baselines.transfer:family")
