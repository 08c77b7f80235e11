"""The density of a hidden history, kept up to date while the history and the parameters change.

docs/explanations/sampler.md has the mathematics, and `inference/hidden/plain_sampler.py` does the same work slowly.
The rate at which individual i, of cluster k, is infected in step t is split as

    rate(i, t) = S(i) · level(k, t) · pressure(i, t) + Z(i) · spark_level(k, t) · between(k, t)

S is susceptibility, and Z is the same for the spark. The pressure is Σ T(j) · (z(i) · K(i, j) + contacts)
over the infectious, where T is transmissibility, K is the kernel, and z is what any zone leaves of it.

    arrays/       What the compiled code works on. Start here.
    building/     Makes those arrays from a model and its record.
    density.py    The log density and its gradient, given a history. Its terms are in `sums/`, `record.py` and
                  `delays.py`.
    individual/   One individual's conditional distribution given the rest, and changing its history.
    contacts/     The auxiliary variables that stand in for far pairs, far empty sites and the latest infections.
"""
