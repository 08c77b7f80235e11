"""Whole jobs: the analysis, the demo and the simulation study."""
