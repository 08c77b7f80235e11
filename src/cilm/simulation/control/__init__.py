"""Control measures made ready for the simulator, and what they cost.

`binding.py` joins a `Control` to an outbreak to make a `Policy`, and `simulator/response.py` carries that out.
"""
