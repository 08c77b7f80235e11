"""Sampling the hidden history of an epidemic together with its parameters.

docs/explanations/sampler.md has the mathematics.

    plain_sampler.py    The same posterior, sampled slowly in plain NumPy. Read this first.
    moves/              The fast sampler's moves, one to a file.
    sweeps.py           The compiled loop that makes them in turn.
    step.py             That loop as a `Step`, with its tuning. `start.py` finds where a chain begins.
    posterior.py        Runs the chains until they converge.

The density that the moves keep is in `likelihood/incremental/`.
"""
