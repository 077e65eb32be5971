"""Capacity adjustment with demand learning (Qi, Ahn and Sinha)."""

from capenvs.adjust.bass import bass_curve

__all__ = ["bass_curve"]
