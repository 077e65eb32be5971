"""Capacity, pricing and inventory (Allon and Zeevi)."""
