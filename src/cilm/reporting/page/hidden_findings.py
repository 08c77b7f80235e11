"""This is in `evaluation/verdicts/undetected.py`."""

from cilm.evaluation.verdicts.undetected import VISITS

__all__ = ["VISITS"]
