"""Capacity adjustment with demand learning (Qi, Ahn and Sinha)."""
