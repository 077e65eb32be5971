"""Two swappable rooms for two streams of customers (Hong, chapter 4)."""
