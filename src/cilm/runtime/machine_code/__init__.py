"""How `compiled.py` arranges the work of Numba, so that the first run is short."""
