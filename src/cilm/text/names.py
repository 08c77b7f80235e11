"""Column names: matching them as people type them, and the ones that need no option."""

import re
import unicodedata
from collections.abc import Iterable

from cilm.runtime.errors import InputError, listing


def _time_names(*events: str) -> tuple[str, ...]:
    forms = ["{}", "{}time", "{}date", "{}day", "{}week", "{}step", "{}at", "{}on"]
    forms += ["time{}", "date{}", "day{}", "week{}", "timeof{}", "dateof{}", "dayof{}", "weekof{}"]
    return tuple(form.format(event) for event in events for form in forms)


def _axis_names(axis: str, *others: str) -> tuple[str, ...]:
    forms = ["{}", "{}coord", "{}coordinate", "{}loc", "{}pos", "{}position", "{}km", "{}m"]
    forms += ["coord{}", "loc{}", "pos{}", "position{}", "utm{}"]
    return (*(form.format(axis) for form in forms), *others)


def _end_names(*ends: str) -> tuple[str, ...]:
    return tuple(end + suffix for end in ends for suffix in ("", "id", "farm", "node"))


_UNITS = ("individual", "case", "farm", "plant", "tree", "animal", "herd", "holding", "premises", "person")
_OF_IDS = {"id", "ids", "identifier", "uid", "pid", "fid", "objectid", "ind", "indiv", "subject", "patient"}
_OF_SERIAL_NUMBERS = {"no", "nr", "num", "number", "code", "tag", "label", "name", "key", "ref", "node"}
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
    "weight": ("weight", "weights"),
    "first": _time_names("first", "start"),
    "last": _time_names("last", "end"),
    "time": _PLAIN_TIMES,
    "change": ("t", "from", "since", "when", "month", "year", "datetime", *_time_names("first", "start")),
}
# Guessed only in a record that has no older reading. Each role's names are in the order of their events.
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
_LATITUDES = dict.fromkeys(("lon", "long", "lng"), "lat") | {
    "longitude": "latitude",
    "decimallongitude": "decimallatitude",
}


def key(name: object) -> str:
    """A name without its case, spaces or punctuation."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(r"[\W_]+", "", text) or text.strip()


def bare_key(name: object) -> str:
    """As `key`, and without a unit in brackets at the end."""
    return key(re.sub(r"(?<=.)[(\[][^()\[\]]*[)\]]\s*$", "", str(name)))


def words(name: str) -> list[str]:
    """The words of a name such as stocked_from or StockedFrom, in lower case."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def match(name: object, columns: Iterable[str]) -> str | None:
    """The column that a typed name means. The closest spelling wins."""
    columns, typed = list(columns), str(name).strip()
    if typed in columns:
        return typed
    for spell in (lambda text: str(text).strip().casefold(), key, bare_key):
        wanted = key(typed) if spell is bare_key else spell(typed)
        found = [column for column in columns if spell(column) == wanted]
        if len(found) > 1:
            raise InputError(f"{typed!r} could mean {listing(map(repr, found))}. Spell it as the table does.")
        if found:
            return found[0]
    return None


def suggesting(role: str, columns: Iterable[str]) -> list[str]:
    """All the columns whose names suggest a role."""
    return [column for column in columns if bare_key(column) in OBVIOUS[role]]


def usual(role: str, columns: Iterable[str]) -> list[str]:
    """The columns with a role's less obvious names."""
    found = [column for column in columns if bare_key(column) in USUAL.get(role, ())]
    return sorted(found, key=lambda column: USUAL[role].index(bare_key(column)))


def listed(names: object, columns: Iterable[str] = ()) -> list[str]:
    """From one name, several, or text with commas between them. One of `columns` may itself hold a comma."""
    if names is None:
        return []
    whole = set(columns)
    texts = map(str, names) if isinstance(names, Iterable) and not isinstance(names, str) else [str(names)]
    return [name.strip() for text in texts for name in ([text] if text in whole else text.split(","))]


def could_name_individuals(name: str) -> bool:
    """Whether a column's name suits ids, as id.individual and farm_no do. It is too loose a test to guess by."""
    parts = words(name)
    if bare_key(name) in OBVIOUS["id"] or _OF_IDS & set(parts):
        return True
    # As the first word, number counts things: number_of_cattle is no id.
    return bool(parts) and parts[-1] in _OF_SERIAL_NUMBERS


def has_other_role(name: str) -> bool:
    """Whether a column's name is an obvious one for something other than ids, such as positions or times."""
    return any(bare_key(name) in names for role, names in OBVIOUS.items() if role != "id")


def are_a_pair(east: str, north: str) -> bool:
    """Whether two names differ only in their axis, as position_x and position_y do."""
    one, other = bare_key(east), bare_key(north)
    return other in (one.replace("x", "y"), one.replace("east", "north"), _LATITUDES.get(one))


def candidates(role: str, columns: Iterable[str]) -> list[str]:
    """The columns whose names suggest a role. One called by the role's own name has no rivals."""
    found = suggesting(role, columns)
    return [role] if role in found else [column for column in found if key(column) == role] or found


def vocabulary(roles: Iterable[str], typed: Iterable[object]) -> frozenset[str]:
    """The keys by which a row of column names is told from the titles above it."""
    obvious = {name for role in roles for name in (*OBVIOUS[role], *USUAL.get(role, ()))}
    return frozenset(obvious | {bare_key(name) for name in typed if name is not None})


def unused_name(name: str, taken: Iterable[str]) -> str:
    """`name`, with a number added if it is taken."""
    names, new, count = set(taken), name, 1
    while new in names:
        count += 1
        new = f"{name}_{count}"
    return new


def names_rows(name: str) -> bool:
    """Whether this is what R, pandas or this reader call a column that had no name."""
    return bool(re.fullmatch(r"column_\d+|X(\.\d+)?|\.\.\.\d+|Unnamed: \d+|index", name))


def options_named_in(flags: str) -> dict[str, None]:
    """The `options` of a notice, from the flags or arguments that a caller gave, such as "--case-id" or "sheet="."""
    names = re.findall(r"(?<=--)[a-z-]+|[a-z_]+(?==)", flags)
    return dict.fromkeys(name.replace("-", "_") for name in names)
