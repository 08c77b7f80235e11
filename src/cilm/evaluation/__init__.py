"""How good fits are: comparison, held-out scores and predictive checks."""
