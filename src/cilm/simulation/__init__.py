"""Forward in time: populations, simulated epidemics, predictions and control scenarios."""
