"""The published optima of serial supply chains."""
