"""What each of a project's files is: guessing that when it is dropped, and changing it.

A role is the option that names the file, such as "cases". The main table's is "file".
"""

from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath

from cilm.options.declaration import Kind
from cilm.project.labels import label_of
from cilm.project.settings import OPTIONS, Settings
from cilm.text.names import candidates, could_name_individuals, unused_name, usual, words
from cilm.workflows.typed.options_file import MAIN_FILE

NETWORKS = "networks"
"""The one role that several files can have. Its setting is a list, of texts such as "moves=files/001/moves.csv"."""
UNUSED = ""

Columns = Sequence[str] | None
"""The names of a file's columns. It is None for a raster, and for a file that cannot be read."""

_DESCRIPTIONS = {
    MAIN_FILE: "Main table: who is where",
    "cases": "Cases, listed by id",
    "culls": "Culls, listed by id",
    "tests": "Test results",
    "present": "Stocking: when each was there",
    NETWORKS: "Movements or contacts",
    "hosts": "Map of how many hosts there are",
    "boundaries": "Boundaries, to draw on the map",
    "time_covariates": "Weather, or other values by date",
    "adjacency": "Regions that are neighbours",
}
_RASTERS = (".tif", ".tiff", ".asc")
_WORDS_IN_NAME = {
    "boundaries": {
        "boundary",
        "boundaries",
        "borders",
        "outline",
        "outlines",
        "counties",
        "districts",
        "regions",
    },
    NETWORKS: {"moves", "movement", "movements", "contacts", "network", "trade", "edges"},
    "present": {"stocking", "spells", "presence"},
    "tests": {"tests", "samples", "lab"},
    "culls": {"culls", "culled", "removals"},
    "time_covariates": {"weather"},
    "hosts": {"hosts", "census", "grid", "density"},
    "cases": {"cases", "detections", "notifications"},
}


def roles() -> dict[str, str]:
    """Each role in plain words. Every option that takes a file is one."""
    declared = {name: label_of(name) for name, each in OPTIONS.items() if each.kind is Kind.FILE}
    return {name: text for name, text in _DESCRIPTIONS.items() if name in OPTIONS} | {
        name: text for name, text in declared.items() if name not in _DESCRIPTIONS
    }


def files_in_use(settings: Settings, files: Sequence[str]) -> dict[str, str]:
    """The role of each file that has one, in the order of `roles`."""
    in_use: dict[str, str] = {}
    for role in roles():
        named = (
            map(_file_of_network, settings.get(role) or []) if role == NETWORKS else [settings.get(role, "")]
        )
        in_use |= {file: role for file in named if file in files and file not in in_use}
    return in_use


def with_role(settings: Settings, file: str, role: str) -> Settings:
    """The settings, once a file has a role and no other. Any file that had the role before is no longer used."""
    changed = {name: None if name in roles() and value == file else value for name, value in settings.items()}
    networks = [text for text in settings.get(NETWORKS) or [] if _file_of_network(text) != file]
    if role == NETWORKS:
        networks.append(f"{_name_for_network(file, networks)}={file}")
    elif role != UNUSED:
        changed[role] = file
    return changed | {NETWORKS: networks or None}


def with_dropped(settings: Settings, dropped: Sequence[str], columns: Mapping[str, Columns]) -> Settings:
    """The settings, with a guess at the role of each file of one drop. `columns` is for these and those in use.

    A new version of a file takes its place. Any other file takes a role only if it is free.
    """
    unplaced = []
    for file in dropped:
        in_use = files_in_use(settings, [name for name in columns if name not in dropped])
        if earlier := _earlier_version(file, in_use, columns):
            settings = _replaced(settings, earlier, file)
        else:
            unplaced.append(file)

    for file in sorted(unplaced, key=lambda name: _claim_to_be_main(name, columns[name])):
        role, main = guess_role(file, columns[file]), settings.get(MAIN_FILE) or ""
        if main not in columns:
            role = MAIN_FILE if role in (UNUSED, "cases") else role
        elif role == MAIN_FILE and guess_role(main, columns[main]) == "cases":
            settings = with_role(settings, main, "cases")  # it only stood in for the population
        elif role == MAIN_FILE:
            role = _role_beside_main(columns[file] or [])
        if role == NETWORKS or settings.get(role) not in columns:
            settings = with_role(settings, file, role)
    return settings


def guess_role(file: str, columns: Columns) -> str:
    """What a file seems to be, by its columns and then by its name."""
    if columns is None:
        return "hosts" if PurePosixPath(file).suffix.lower() in _RASTERS else UNUSED
    by_name = _role_by_name(file)
    if _has(columns, "source") and _has(columns, "target"):
        return NETWORKS
    if _has(columns, "x", "lon") and _has(columns, "y", "lat"):
        has_record = _has_case_times(columns) or _has(columns, "id", "test time")
        return "hosts" if by_name == "hosts" and not has_record else MAIN_FILE
    if _has_case_times(columns):
        return "cases"
    if _has(columns, "first") and _has(columns, "last"):
        return "present"
    if _has(columns, "result") and _has(columns, "test time"):
        return "tests"
    return "culls" if _has(columns, "removed") else by_name


def _role_by_name(file: str) -> str:
    named = set(words(PurePosixPath(file).stem))
    return next((role for role, known in _WORDS_IN_NAME.items() if known & named), UNUSED)


def _has(columns: Sequence[str], *kinds: str) -> bool:
    """Whether some column has a name that suits any of some kinds, such as "onset"."""
    return any(candidates(kind, columns) or usual(kind, columns) for kind in kinds)


def _has_case_times(columns: Sequence[str]) -> bool:
    return _has(columns, "infected", "onset", "detected")


def _claim_to_be_main(file: str, columns: Columns) -> int:
    """A file's place in the queue to be the main table. A list of the population is first, and a bare grid is late."""
    role = guess_role(file, columns)
    if columns is None or role not in (MAIN_FILE, UNUSED, "cases"):
        return 4
    if role != MAIN_FILE:
        return 3
    if _has_case_times(columns) or _has(columns, "test time"):
        return 1
    return 0 if _has(columns, "id") else 2


def _role_beside_main(columns: Sequence[str]) -> str:
    """What a table with positions is, when another is the main one."""
    if _has_case_times(columns):
        return "cases"
    return UNUSED if any(map(could_name_individuals, columns)) else "hosts"


def _earlier_version(file: str, in_use: Mapping[str, str], columns: Mapping[str, Columns]) -> str | None:
    """The file in use that has the same name but for its digits, or else the only one with the same columns.

    Columns alone do not decide for a network, as there can be several, nor against a name that suggests otherwise.
    """
    name = PurePosixPath(file).name
    same_name = [each for each in in_use if PurePosixPath(each).name == name]
    same_words = [each for each in in_use if words(PurePosixPath(each).name) == words(name)]
    same_columns = [
        each
        for each, role in in_use.items()
        if columns[file] and columns[each] == columns[file] and role != NETWORKS
        if _role_by_name(file) in (UNUSED, role, _role_by_name(each))
    ]
    return next((found[0] for found in (same_name, same_words, same_columns) if len(found) == 1), None)


def _replaced(settings: Settings, earlier: str, file: str) -> Settings:
    """The settings with one file in place of another. A network keeps its name, so that an update knows it."""
    changed = {
        name: file if name in roles() and value == earlier else value for name, value in settings.items()
    }
    networks = [
        text.removesuffix(earlier) + file if _file_of_network(text) == earlier else text
        for text in settings.get(NETWORKS) or []
    ]
    return changed | {NETWORKS: networks or None}


def _file_of_network(text: str) -> str:
    return text.partition("=")[2].strip().removeprefix("undirected:")


def _name_for_network(file: str, networks: list[str]) -> str:
    name = "_".join(words(PurePosixPath(file).stem)) or "contacts"
    return unused_name(name, [text.partition("=")[0] for text in networks])
