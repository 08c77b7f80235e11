"""This is in `evaluation/covariate_effects.py`."""

from cilm.evaluation.covariate_effects import covariate_effects

__all__ = ["covariate_effects"]
