"""How the decorators of `runtime/compiled.py` have Numba do its work. Start with `mode.py`.

Any edit to a file in this folder makes all compiled code out of date, so the next run compiles everything.
"""
