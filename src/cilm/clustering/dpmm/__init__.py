"""The Dirichlet process mixture and its sampler.

`mixture.py` states the model. `gibbs.py` is one iteration, made of `memberships.py`, `split_merge.py` and
`reflections.py`. `chain.py` runs one chain and `schedule.py` all of them. `checks.py` judges them,
`consensus.py` finds one partition to report, and `run.py` joins these steps.
"""
