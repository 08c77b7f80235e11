"""Seeds. Every random result records the one that repeats it."""

import secrets

import numpy as np

from cilm.runtime.errors import whole_number


def choose_seed(seed: int | None) -> int:
    """The user's seed, checked, or a fresh one."""
    return secrets.randbits(31) if seed is None else whole_number("seed", seed, 0, 2**63 - 1)


def stream(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """A generator that depends on its arguments alone, and so not on which thread or worker runs it."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index, *purpose.encode())))
