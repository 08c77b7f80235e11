"""Contact networks."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from cilm.data.outbreak import Outbreak
from cilm.runtime.arrays import Floats, Ints


class Edges(NamedTuple):
    """Directed contacts by position in the outbreak: `source` can infect `target` from `first` to `last`."""

    source: Ints
    target: Ints
    weight: Floats
    first: Floats
    """-inf for a contact that has always been there."""
    last: Floats
    """inf for one that never ends."""


@dataclass(frozen=True, eq=False)
class Network:
    contacts: Any
    directed: bool = True

    def edges(self, outbreak: Outbreak) -> Edges:
        assert isinstance(self.contacts, Edges)
        return self.contacts
