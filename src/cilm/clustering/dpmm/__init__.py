"""The Dirichlet process mixture and its sampler."""
