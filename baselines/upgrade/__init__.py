"""Policies, capacity rules, theorem checks and the policy picture of the upgrading family.

Every policy takes `steps`, the most classes that it moves a customer up. With replenishment it
also takes `capacity`: the name of a rule in `CAPACITY_RULES`, or the order-up-to levels themselves.
`choose_capacities` applies such a rule to either environment.
"""

from baselines.family import Family
from baselines.upgrade.capacities import CAPACITY_RULES, choose_capacities
from baselines.upgrade.heuristics import heuristics
from baselines.upgrade.picture import picture
from baselines.upgrade.theorems import theorems
from capenvs.upgrade.model import Upgrading

__all__ = ["CAPACITY_RULES", "choose_capacities"]


def family(model: Upgrading) -> Family:
    return Family(heuristics(model), theorems(model), picture if model.classes > 1 else None)
