"""Seeds. Every random result records the one that repeats it."""

import secrets

import numpy as np

from cilm.runtime.errors import whole_number


def choose_seed(seed: int | None) -> int:
    """Check the user's seed, or draw a fresh one if there is none."""
    return secrets.randbits(31) if seed is None else whole_number("seed", seed, 0, 2**63 - 1)


def stream(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """Give a generator that depends on the arguments alone, and so not on which thread or worker runs it.

    Streams of different purposes or indices are independent. Changing a purpose's text changes its numbers.
    """
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index, *purpose.encode())))
