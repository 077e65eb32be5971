"""Warnings that point at the user's own line."""

import sys
import warnings
from typing import Any

_OURS = ("baselines.", "training.", "contextlib")


class DriftWarning(UserWarning):
    """A continuing task's regret has not settled within an episode."""


def warn(message: str, category: type[UserWarning] = UserWarning) -> None:
    frame: Any = sys._getframe(1)
    level = 2
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
