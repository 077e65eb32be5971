"""Carrying out training runs and benchmarks, and keeping their folders safe."""

from capenvs.common.old_names import moved_from

__getattr__ = moved_from(__name__)
