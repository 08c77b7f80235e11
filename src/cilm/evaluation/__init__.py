"""Judging fits: comparisons, the search for a model, backtests, and the verdicts that a report gives."""
