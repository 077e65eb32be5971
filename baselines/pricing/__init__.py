"""Heuristics, theorem checks and the policy picture of the pricing family."""

from baselines.family import Family
from baselines.pricing.heuristics import HEURISTICS
from baselines.pricing.picture import picture
from baselines.pricing.theorems import theorems
from capenvs.pricing.model import Pricing


def family(model: Pricing) -> Family:
    return Family(HEURISTICS, theorems(model), picture)
