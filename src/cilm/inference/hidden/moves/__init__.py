"""The moves of the sampler. Each leaves the posterior as it is.

    gibbs.py          Draws one individual's history from its conditional.
    birth_death.py    Adds or removes the infection of one who is seldom infected.
    pair.py           Moves two neighbours together, who would hold each other's times fixed.
    hamiltonian.py    Moves the parameters.

`overrelaxation.py` is how the first three draw a time.
"""
