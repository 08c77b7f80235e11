"""What the individuals are, and so the words for them and for what is done to them."""

from typing import NamedTuple

from cilm.runtime.errors import unknown


class Verb(NamedTuple):
    """The forms of one action, such as vaccinate, vaccinated and vaccination."""

    do: str
    done: str
    noun: str


class Host(NamedTuple):
    """The words for one kind of individual."""

    one: str
    many: str
    cull: Verb
    """What a cull does to those who are not known to be cases."""
    vaccinate: Verb
    """What a vaccination does."""
    remove: Verb
    """What is done to a case."""
    restock: str = "replace the removed, and bring back the absent,"
    """What restocking does, as an order that a time can follow."""

    def counted(self, number: int) -> str:
        """A number of them, such as '1 person' or '1,200 people'."""
        return f"{number:,} {self.one if number == 1 else self.many}"


_CULL = Verb("cull", "culled", "cull")
_VACCINATE = Verb("vaccinate", "vaccinated", "vaccination")
_REMOVE = Verb("remove", "removed", "removal")
_PROTECT = Verb("protect", "protected", "protection")
_QUARANTINE = Verb("quarantine", "quarantined", "quarantine")
_ISOLATE = Verb("isolate", "isolated", "isolation")
_RESTOCK = "restock the culled and empty farms"
_REPLANT = "replant the gaps"
_RETURN = "let the isolated, the quarantined and the absent return, all at risk again,"

HOSTS = {
    "farms": Host("farm", "farms", cull=_CULL, vaccinate=_VACCINATE, remove=_REMOVE, restock=_RESTOCK),
    "animals": Host("animal", "animals", cull=_CULL, vaccinate=_VACCINATE, remove=_REMOVE),
    "plants": Host("plant", "plants", cull=_REMOVE, vaccinate=_PROTECT, remove=_REMOVE, restock=_REPLANT),
    "people": Host(
        "person", "people", cull=_QUARANTINE, vaccinate=_VACCINATE, remove=_ISOLATE, restock=_RETURN
    ),
}
"""The words for each value of `--host`."""

NEUTRAL = Host("individual", "individuals", cull=_REMOVE, vaccinate=_PROTECT, remove=_REMOVE)
"""The words for an outbreak whose host was not given."""

AS_NAMED = NEUTRAL._replace(cull=_CULL, vaccinate=_VACCINATE)
"""The words by which a `Control` names its own settings."""


def read_host(host: object) -> str | None:
    """The key of `HOSTS` that the user's word means, in the singular or the plural."""
    if host is None:
        return None
    word = str(host).strip().lower()
    for name, words in HOSTS.items():
        if word in (words.one, words.many):
            return name
    raise unknown("host", host, HOSTS).passed_by(host=None)


def words_for(host: str | None, otherwise: Host = NEUTRAL) -> Host:
    """The words for a key of `HOSTS`, or `otherwise` if no host was given."""
    return HOSTS.get(host or "", otherwise)
