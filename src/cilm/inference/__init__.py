"""Fitting a model: finding the mode, sampling, checking the draws, and the `Fit` that holds and saves them."""
