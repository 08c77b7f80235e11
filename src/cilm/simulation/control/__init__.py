"""Control measures: what they are, how they are read and put into words, and what they cost.

A `Control` is a response as the user gives it, and `binding.py` joins it to an outbreak to make a `Policy`. Nothing
here imports the simulator, so the same definition can serve whatever else must know of a response.
`simulator/response.py` carries a policy out.
"""
