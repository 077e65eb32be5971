"""Heuristics, theorem checks and the policy picture of the capacity adjustment family."""

from baselines.adjust.heuristics import HEURISTICS
from baselines.adjust.picture import picture
from baselines.adjust.theorems import theorems
from baselines.family import Family
from capenvs.adjust.model import Adjust


def family(model: Adjust) -> Family:
    return Family(HEURISTICS, theorems(model), picture)
