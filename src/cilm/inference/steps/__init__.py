"""The moves that a chain is made of."""
