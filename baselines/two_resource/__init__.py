"""Heuristics, theorem checks and the policy picture of the two-resource family.

`fixed_truth` runs the paper's experiment of Table 5 on any policy.
"""

from baselines.family import Family
from baselines.two_resource.experiment import fixed_truth
from baselines.two_resource.heuristics import HEURISTICS
from baselines.two_resource.picture import picture
from baselines.two_resource.theorems import theorems
from capenvs.two_resource.model import TwoResource

__all__ = ["fixed_truth"]


def family(model: TwoResource) -> Family:
    return Family(HEURISTICS, theorems(model), picture)
