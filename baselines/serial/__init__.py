"""Heuristics, structure checks, thresholds, causes and pictures of the serial supply chain."""

from baselines.family import Family
from baselines.serial.causes import causes
from baselines.serial.heuristics import HEURISTICS
from baselines.serial.picture import axes, picture
from baselines.serial.theorems import theorems
from baselines.serial.thresholds import thresholds
from capenvs.serial.model import Serial


def family(model: Serial) -> Family:
    return Family(HEURISTICS, theorems(model), picture, causes, thresholds(model), axes(model))
