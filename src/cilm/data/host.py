"""What the individuals are, and so the words for them and for what is done to them."""

from typing import NamedTuple

from cilm.runtime.errors import unknown


class Verb(NamedTuple):
    do: str
    done: str
    noun: str


class Host(NamedTuple):
    one: str
    many: str
    cull: Verb
    vaccinate: Verb
    remove: Verb
    """Of a case."""

    def counted(self, number: int) -> str:
        return f"{number:,} {self.one if number == 1 else self.many}"


_CULL, _VACCINATE = Verb("cull", "culled", "cull"), Verb("vaccinate", "vaccinated", "vaccination")
_REMOVE, _PROTECT = Verb("remove", "removed", "removal"), Verb("protect", "protected", "protection")
HOSTS = {
    "farms": Host("farm", "farms", _CULL, _VACCINATE, _REMOVE),
    "animals": Host("animal", "animals", _CULL, _VACCINATE, _REMOVE),
    "plants": Host("plant", "plants", _REMOVE, _PROTECT, _REMOVE),
    "people": Host(
        "person",
        "people",
        Verb("quarantine", "quarantined", "quarantine"),
        _VACCINATE,
        Verb("isolate", "isolated", "isolation"),
    ),
}
NEUTRAL = Host("individual", "individuals", _REMOVE, _PROTECT, _REMOVE)
AS_NAMED = NEUTRAL._replace(cull=_CULL, vaccinate=_VACCINATE)
"""The words of a `Control`'s own settings."""


def read_host(host: object) -> str | None:
    """A key of HOSTS, from the user's word."""
    if host is None:
        return None
    names = {word: name for name, words in HOSTS.items() for word in (words.one, words.many)}
    if (word := str(host).strip().lower()) not in names:
        raise unknown("host", host, HOSTS)
    return names[word]


def words_for(host: str | None, otherwise: Host = NEUTRAL) -> Host:
    return HOSTS.get(host or "", otherwise)
