"""A split of the population into clusters."""

from dataclasses import dataclass

import numpy as np

from cilm.runtime.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Partition:
    """Clusters, as `cluster` returns them."""

    labels: Ints
    """Each individual's cluster, from 0, with no cluster empty."""
    names: tuple[str, ...]
    """What the user calls each cluster."""
    method: str
    """How it was made, as `--clusters` spells it."""
    saw_infections_until: int | None = None
    """The last step whose infections shaped the clusters. None if they saw no infection times."""
    certainty: Floats | None = None
    """From 0 to 1, how sure each individual's assignment is."""
    samples: np.ndarray | None = None
    """Partitions drawn from the posterior, one in each row."""
    warnings: tuple[str, ...] = ()

    @property
    def n_clusters(self) -> int:
        return len(self.names)
