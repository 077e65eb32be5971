"""Heuristics, theorem checks and the policy picture of the swappable room family."""

from baselines.family import Family
from baselines.swap.heuristics import heuristics
from baselines.swap.picture import picture
from baselines.swap.theorems import theorems
from capenvs.swap.model import Rooms


def family(model: Rooms) -> Family:
    return Family(heuristics(model), theorems(model), picture)
