"""Formulas written once, then evaluated with NumPy or run as compiled programs with gradients."""
