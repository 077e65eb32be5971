"""Investment in a flexible resource, with responsive pricing (Hong, chapter 3)."""
