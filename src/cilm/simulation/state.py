"""The former home of `RECENT`, which is now in `tally.py`."""

from cilm.simulation.tally import RECENT

__all__ = ["RECENT"]
