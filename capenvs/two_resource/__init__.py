"""Two resources with a Bayesian forecast (Stavroulaki, Fong and Lin)."""
