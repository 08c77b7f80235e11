"""Which columns record the infections, onsets, detections, removals and bounds."""

from collections.abc import Collection

from cilm.reading.formats.table import Column, Table
from cilm.reading.roles import BOUNDS, EXACT, TIME_ROLES, NamedColumns
from cilm.reading.suggestions import no_times, times_in, with_earliest
from cilm.reading.values.times import CASE_ROLES
from cilm.runtime.errors import InputError
from cilm.text.names import candidates, names_rows, suggesting, usual

_SEARCH_ORDER = (*(role for role in TIME_ROLES if role != "earliest"), "earliest")
"""An earliest time is guessed only beside a latest one, so it is looked for last."""


def find_events(
    tables: list[Table], named: NamedColumns, *, may_guess: bool, screened: bool, culls: Table | None
) -> dict[str, Column]:
    """The columns of times by role, each from the first table that has it.

    Once the user has named the infections, onsets or detections, no other time column is guessed: the
    same file may be meant for a model with removals or without. A table of culls shows that it has them.

    Args:
        tables: Any case list, and then the main table.
        may_guess: Whether a column can be found by its name alone.
        screened: Whether there are tests or surveys, which need no other sign of a case beside them.
        culls: Any table of culls. Its times have the role "cull".
    """
    names_cases = any(str(named[role]).lower() != "none" for role in (*EXACT, "detected"))
    may_guess = may_guess and not names_cases
    headings = tables[0].frame.columns
    has_both_bounds = not screened and all(named[role] or suggesting(role, headings) for role in BOUNDS)

    columns: dict[str, Column] = {}
    for role in _SEARCH_ORDER:
        name = named[role]
        if role == "removed" and culls is not None:
            column = _removals_beside_culls(tables, name, culls)
        elif name is not None:
            column = _named_column(tables, role, name)
        elif may_guess and _is_worth_guessing(role, columns, has_both_bounds):
            column = _guess(tables if role == "removed" else tables[:1], role)
        else:
            column = None
        if column is not None:
            columns[role] = column

    if not screened and not _shows_cases(columns):
        if may_guess and named["detected"] is None:
            columns |= _by_usual_name("detected", tables[:1])
        if not _shows_cases(columns):
            raise no_times(tables[0])
    # A file that could be read before the less obvious names were known must keep its meaning.
    needed_a_guess = may_guess and not screened and not any(role in columns for role in EXACT)
    if (needed_a_guess or culls is not None) and named["removed"] is None and "removed" not in columns:
        columns |= _by_usual_name("removed", tables)
    if culls is not None:
        columns["cull"] = _find_culls(culls, named["removed"])
    return columns


def _shows_cases(roles: Collection[str]) -> bool:
    return any(role in roles for role in CASE_ROLES)


def _is_worth_guessing(role: str, found: Collection[str], has_both_bounds: bool) -> bool:
    """Detections and bounds are guessed only if nothing that was `found` shows a case, and bounds only as a pair."""
    if role in (*EXACT, "removed"):
        return True
    if role in BOUNDS and not has_both_bounds:
        return False
    if role == "earliest":
        return [each for each in found if each in CASE_ROLES] == ["latest"]
    return not _shows_cases(found)


def _named_column(tables: list[Table], role: str, name: str) -> Column | None:
    """The column that the user named, or None for "none". If no table has it, the error lists the first's."""
    table = next((table for table in tables if table.has(name)), tables[0])
    return table.find(role, name)


def _removals_beside_culls(tables: list[Table], name: str | None, culls: Table) -> Column | None:
    """The other tables' removals. --removed may be meant for the table of culls alone, and then they are guessed."""
    if name is None or (culls.has(name) and not any(table.has(name) for table in tables)):
        return _guess(tables, "removed")
    return _named_column(tables, "removed", name)


def _guess(tables: list[Table], role: str) -> Column | None:
    """The column with an obvious name for a role, in the first table that has one."""
    for table in tables:
        try:
            column = table.find(role, None)
        except InputError as error:
            raise with_earliest(error, table, role) from None
        if column is not None:
            return column
    return None


def _by_usual_name(role: str, tables: list[Table]) -> dict[str, Column]:
    """The first column with a less obvious name for a role, if it holds times: "confirmed" may only say whether."""
    for table in tables:
        for name in usual(role, table.frame.columns):
            column = table.column(name, f"--{role}")
            if times_in(column) is not None:
                return {role: column}
    return {}


def _find_culls(culls: Table, name: str | None) -> Column:
    """The times in a table of culls: the column that was named, or suggests them, or is the only one but the ids."""
    if name is not None and culls.has(name):
        return culls.column(name, "--removed")
    names = culls.frame.columns
    found = candidates("removed", names) or usual("removed", names) or candidates("time", names)
    if not found:
        found = [each for each in names if each not in culls.verbatim and not names_rows(each)]
    if len(found) != 1:
        raise culls.lacks(
            "single column of removal times",
            "Name it with --removed.",
            code="missing-column",
            options={"removed": None},
        )
    return culls.column(found[0], "--removed")
