"""The arrays that the compiled code works on, in small named groups.

Individuals are numbered in the order of `setup.Tree`, cluster by cluster. Steps count from the start of the
lookback, and `n_steps` stands for any time after the window, or for never.

A range from `start` to `end` stops before `end`, as Python's do. One from `first` to `last` includes both.
Where a thing is "by individual", "by step" and so on, that is the array's shape.
"""
