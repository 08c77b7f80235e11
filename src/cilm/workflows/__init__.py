"""Whole jobs: comparison, analysis and the simulation study."""
