"""The log-likelihood of a model and its gradient.

`plain.py` states the equations. `tabled/` computes them fast for one fixed history, and `incremental/` for a history
that changes as it is sampled.
"""
