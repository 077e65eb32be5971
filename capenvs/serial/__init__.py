"""A serial supply chain, in which each stage orders from the next."""
