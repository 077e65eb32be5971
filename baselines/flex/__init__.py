"""Heuristics, theorem checks and the policy picture of the flexible investment family."""

from baselines.family import Family
from baselines.flex.heuristics import HEURISTICS
from baselines.flex.picture import picture
from baselines.flex.theorems import theorems
from capenvs.flex.model import FlexInvest


def family(model: FlexInvest) -> Family:
    return Family(HEURISTICS, theorems(model), picture)
