"""Formulas that are written once in NumPy, and then either evaluated as they stand or run compiled, with gradients.

A formula that is given an `Expression` (`expression.py`, `linear.py`, `pairs.py`) records itself as a graph.
`assemble.py` lays the graph out as a `Tape`, and a `Program` runs that on the interpreter in `machine.py`.
"""
