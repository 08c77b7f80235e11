"""Control measures made ready for the simulator, and what they cost.

`programmes.py` says how a scenario changes the response in force, and `binding.py` joins the result to an outbreak
to make a `Policy`. `so_far.py` adds what the response had already done, and `simulator/response.py` carries it on.
"""
