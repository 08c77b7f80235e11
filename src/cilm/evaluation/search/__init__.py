"""Choosing a model: its structure, and then its covariates."""
