"""These are in `named_fits.py`."""

from cilm.reporting.named_fits import Fits, by_name

__all__ = ["Fits", "by_name"]
