"""Measuring a policy against the optimum: its regret, its structure and its picture."""

from capenvs.common.old_names import moved_from

__getattr__ = moved_from(__name__)
