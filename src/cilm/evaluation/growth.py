"""The verdict on growth is in `verdicts/growth.py`."""

from cilm.evaluation.verdicts.growth import Shortfall, shortfall_of_record

__all__ = ["Shortfall", "shortfall_of_record"]
