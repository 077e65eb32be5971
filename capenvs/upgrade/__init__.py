"""Dynamic capacity management with general upgrading (Yu, Chen and Zhang)."""
