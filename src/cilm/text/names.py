"""Column names: matching them as people type them, and the ones that need no option.

A role is what a column is for, such as "x", "onset" or "id". Names are compared by their `key`, so the lists here
have no capitals, spaces or punctuation.
"""

import re
import unicodedata
from collections.abc import Iterable

from cilm.runtime.errors import InputError, listing


def _time_names(*events: str) -> tuple[str, ...]:
    """The keys of the columns that say when some events happened, such as onset_date and "Day of onset"."""
    forms = ["{}", "{}time", "{}date", "{}day", "{}week", "{}step", "{}at", "{}on"]
    forms += ["time{}", "date{}", "day{}", "week{}", "timeof{}", "dateof{}", "dayof{}", "weekof{}"]
    return tuple(form.format(event) for event in events for form in forms)


def _axis_names(axis: str, *others: str) -> tuple[str, ...]:
    """The keys of the columns for an axis, such as x_coord and UTM_X, followed by some others."""
    forms = ["{}", "{}coord", "{}coordinate", "{}loc", "{}pos", "{}position", "{}km", "{}m"]
    forms += ["coord{}", "loc{}", "pos{}", "position{}", "utm{}"]
    return (*(form.format(axis) for form in forms), *others)


def _end_names(*ends: str) -> tuple[str, ...]:
    """The keys of the columns for one end of a contact, such as source and from_farm."""
    return tuple(end + suffix for end in ends for suffix in ("", "id", "farm", "node"))


_UNITS = ("individual", "case", "farm", "plant", "tree", "animal", "herd", "holding", "premises", "person")
"""What people call the individuals of an outbreak."""
_ID_WORDS = {
    "cph",
    "id",
    "ids",
    "identifier",
    "uid",
    "pid",
    "fid",
    "objectid",
    "ind",
    "indiv",
    "subject",
    "patient",
}
"""The words that suit a column of ids anywhere in its name."""
_ID_ENDINGS = {"no", "nr", "num", "number", "code", "tag", "label", "name", "key", "ref", "node"}
"""The words that suit a column of ids only at the end of its name: farm_number is one, and number_of_cattle is not."""
_PLAIN_TIMES = ("time", "date", "day", "week", "step")
_SAMPLED = _time_names("test", "tested", "sample", "sampled", "sampling")

OBVIOUS: dict[str, tuple[str, ...]] = {
    "x": _axis_names("x", "easting", "eastings", "east"),
    "y": _axis_names("y", "northing", "northings", "north"),
    "lon": ("lon", "long", "lng", "longitude", "decimallongitude"),
    "lat": ("lat", "latitude", "decimallatitude"),
    "infected": (*_time_names("infected", "infection", "exposed", "exposure"), "inftime", "infdate"),
    "onset": _time_names("onset"),
    "removed": (*_time_names("removed", "removal", "culled", "cull"), "remtime"),
    "detected": _time_names("detected", "detection", "notified", "notification"),
    "earliest": _time_names("earliest", "earliestinfection"),
    "latest": _time_names("latest", "latestinfection"),
    "test time": ("t", *_PLAIN_TIMES, *(name for name in _SAMPLED if name not in ("test", "sample"))),
    "result": ("result", "results", "testresult", "labresult", "status", "outcome", "positive"),
    "id": ("id", "identifier", *_UNITS, *(f"{unit}id" for unit in _UNITS)),
    "source": _end_names("source", "from", "origin", "src", "sender", "infectious"),
    "target": _end_names("target", "to", "destination", "dest", "dst", "receiver", "susceptible"),
    "count": ("count", "counts", "hosts", "population", "pop", "n", "total"),
    "weight": ("weight", "weights"),
    "first": _time_names("first", "start"),
    "last": _time_names("last", "end"),
    "time": _PLAIN_TIMES,
    "change": ("t", "from", "since", "when", "month", "year", "datetime", *_time_names("first", "start")),
}
"""For each role, the keys of the columns that take it without an option."""

USUAL: dict[str, tuple[str, ...]] = {
    "detected": _time_names(
        "suspected",
        "suspicion",
        "reported",
        "report",
        "reporting",
        "diagnosed",
        "diagnosis",
        "confirmed",
        "confirmation",
    ),
    "removed": _time_names(
        "slaughter",
        "slaughtered",
        "culling",
        "depopulated",
        "depopulation",
        "destroyed",
        "destruction",
        "killed",
        "killing",
        "stampingout",
        "rogued",
        "felled",
    ),
}
"""For some roles, less obvious keys, in the order in which their events happen.

They are guessed only in a record that cannot be read without them.
"""

_LATITUDE_FOR = {
    "lon": "lat",
    "long": "lat",
    "lng": "lat",
    "longitude": "latitude",
    "decimallongitude": "decimallatitude",
}
"""The key of the latitude that goes with each key of a longitude."""
_UNIT_IN_BRACKETS = re.compile(r"(?<=.)[(\[][^()\[\]]*[)\]]\s*$")
_GENERATED_NAME = re.compile(r"column_\d+|X(\.\d+)?|\.\.\.\d+|Unnamed: \d+|index")


def key(name: object) -> str:
    """A name without its case, spaces or punctuation. A name that is all punctuation keeps it."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(r"[\W_]+", "", text) or text.strip()


def bare_key(name: object) -> str:
    """The `key` of a name without any unit in brackets at its end, so that "Easting (km)" gives "easting"."""
    return key(_UNIT_IN_BRACKETS.sub("", str(name)))


def words(name: str) -> list[str]:
    """The words of a name such as stocked_from or StockedFrom, in lower case."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def match(name: object, columns: Iterable[str]) -> str | None:
    """The column that a typed name means, or None.

    The closest spelling wins: the exact name, then any case, then any punctuation, and then with a unit after it.
    """
    columns = list(columns)
    typed = str(name).strip()
    if typed in columns:
        return typed
    found = (
        [column for column in columns if str(column).strip().casefold() == typed.casefold()]
        or [column for column in columns if key(column) == key(typed)]
        or [column for column in columns if bare_key(column) == key(typed)]
    )
    if len(found) > 1:
        raise InputError(
            f"{typed!r} could mean {listing(map(repr, found))}.",
            "Spell it as the table does.",
            code="ambiguous-name",
        )
    return found[0] if found else None


def suggesting(role: str, columns: Iterable[str]) -> list[str]:
    """All the columns whose names are obvious ones for a role."""
    return [column for column in columns if bare_key(column) in OBVIOUS[role]]


def candidates(role: str, columns: Iterable[str]) -> list[str]:
    """The columns that could take a role: those of `suggesting`, unless one is called by the role's own name."""
    found = suggesting(role, columns)
    if role in found:
        return [role]
    return [column for column in found if key(column) == role] or found


def usual(role: str, columns: Iterable[str]) -> list[str]:
    """The columns with a role's less obvious names, in the order in which their events happen."""
    found = [column for column in columns if bare_key(column) in USUAL.get(role, ())]
    return sorted(found, key=lambda column: USUAL[role].index(bare_key(column)))


def vocabulary(roles: Iterable[str], typed: Iterable[object]) -> frozenset[str]:
    """The keys of all the names that some roles could have, and of those that the user typed.

    It is by these that a row of column names is told from the titles above it.
    """
    known = {name for role in roles for name in (*OBVIOUS[role], *USUAL.get(role, ()))}
    return frozenset(known | {bare_key(name) for name in typed if name is not None})


def listed(names: object, columns: Iterable[str] = ()) -> list[str]:
    """The names that the user gave as one, as several, or as text with commas between them.

    A text that is itself one of `columns` is not split at its commas.
    """
    if names is None:
        return []
    texts = map(str, names) if isinstance(names, Iterable) and not isinstance(names, str) else [str(names)]
    whole_names = set(columns)
    found = []
    for text in texts:
        parts = [text] if text in whole_names else text.split(",")
        found += [part.strip() for part in parts]
    return found


def could_name_individuals(name: str) -> bool:
    """Whether a column's name suits ids, as id.individual and farm_no do. It is too loose a test to guess by."""
    parts = words(name)
    if bare_key(name) in OBVIOUS["id"] or _ID_WORDS & set(parts):
        return True
    return bool(parts) and parts[-1] in _ID_ENDINGS


def has_other_role(name: str) -> bool:
    """Whether a column's name is an obvious one for something other than ids, such as positions or times."""
    return any(bare_key(name) in names for role, names in OBVIOUS.items() if role != "id")


def are_a_pair(east: str, north: str) -> bool:
    """Whether two names differ only in their axis, as position_x and position_y do."""
    east_key = bare_key(east)
    partners = (east_key.replace("x", "y"), east_key.replace("east", "north"), _LATITUDE_FOR.get(east_key))
    return bare_key(north) in partners


def unused_name(name: str, taken: Iterable[str]) -> str:
    """A name for a new column: `name` itself, or if that is taken then name_2, name_3 and so on."""
    taken = set(taken)
    new_name = name
    count = 1
    while new_name in taken:
        count += 1
        new_name = f"{name}_{count}"
    return new_name


def names_rows(name: str) -> bool:
    """Whether a name is one that R, pandas or this reader gives to a column that had none, such as the row numbers."""
    return bool(_GENERATED_NAME.fullmatch(name))


def options_named_in(flags: str) -> dict[str, None]:
    """The `options` of a notice, from the flags or arguments that a caller gave, such as "--case-id" or "sheet="."""
    names = re.findall(r"(?<=--)[a-z-]+|[a-z_]+(?==)", flags)
    return dict.fromkeys(name.replace("-", "_") for name in names)
