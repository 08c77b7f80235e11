"""Populations, epidemics, predictions and control scenarios."""
