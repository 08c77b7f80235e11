"""The compiled simulator, which runs epidemics one step at a time.

Start with `loop.py`, and look up its arrays in `state.py`. Throughout, i is an individual at risk, j is a case,
k is a cluster and t is a step. Individuals are numbered in the order of the `Forest`.

Nothing here allocates memory, so lists are arrays with a length, and a number that changes is an array of one.
Where an index is cast to `np.uint64`, that spares Numba's test for a negative index, so the loop can vectorise.
"""
