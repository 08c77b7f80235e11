"""Simulated outbreaks to try the package on, each with the options that analyse it and the truth that it hides."""
