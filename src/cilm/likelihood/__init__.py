"""A model and an outbreak in, a compiled log-likelihood and its gradient out."""
