"""The start of a table as text, for a user to see even if it cannot be read as an outbreak."""

from typing import NamedTuple

from cilm.options.reading import ReadingOptions
from cilm.project.confinement import input_file
from cilm.project.folder import Project
from cilm.reading.formats.table import Column, Table
from cilm.reading.request import NothingLeft, Request
from cilm.reading.roles import TIME_ROLES
from cilm.runtime.errors import InputError
from cilm.text.cells import labels
from cilm.text.names import candidates, vocabulary

_N_ROWS = 8
_ROLES = ("id", "x", "y", "lon", "lat", *TIME_ROLES)


class TableView(NamedTuple):
    """A table's name, columns and first rows. All of it is the user's text."""

    name: str
    columns: list[str]
    rows: list[list[str]]
    n_rows: int

    @classmethod
    def of(cls, table: Table) -> "TableView":
        start = table.take(slice(_N_ROWS))
        cells = [labels(Column(start, name).written).fillna("") for name in start.frame.columns]
        rows = [[str(cell) for cell in row] for row in zip(*cells, strict=True)]
        return cls(table.label, [str(name) for name in start.frame.columns], rows, len(table))


def view_of(project: Project, name: str) -> TableView | None:
    """The start of any of a project's files, or None if it is not a table that can be opened."""
    try:
        table = table_of(Request(ReadingOptions(input_file(project.folder, name))), "source")
    except InputError:
        return None
    return None if table is None else TableView.of(table)


def table_of(request: Request, name: str) -> Table | None:
    """One of a request's tables, or None if it cannot be opened."""
    named = [getattr(request.options, role) for role in _ROLES]
    try:
        return request.table(name, vocabulary(_ROLES, named))
    except (InputError, NothingLeft):
        return None


def likely_columns(columns: list[str]) -> dict[str, str]:
    """The columns whose names leave no doubt of their roles, by the options that would name them."""
    found = {role: candidates(role, columns) for role in _ROLES}
    return {role: names[0] for role, names in found.items() if len(names) == 1}
