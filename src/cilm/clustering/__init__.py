"""Splitting a population into clusters for the composite model. Start with `cluster.py`."""
