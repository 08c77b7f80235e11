"""The sums over pairs that make up the rates, and their derivatives."""
