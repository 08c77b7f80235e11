"""Preparing the columns of times in a table before they are read: time zones, counts of seconds, and cut names."""

from cilm.options.reading import ReadingOptions
from cilm.reading.formats.gis.short_names import shortened_times
from cilm.reading.formats.table import Table
from cilm.reading.formats.timestamps import (
    doubts_about_utc,
    read_zone,
    with_counts_as_instants,
    with_local_times,
)
from cilm.reading.roles import TIME_ROLES
from cilm.text.cells import number
from cilm.text.dates import check_order
from cilm.text.names import bare_key, listed, vocabulary

_TABLES_OF_INDIVIDUALS = ("source", "cases")
"""The tables that can have a column for each of `TIME_ROLES`."""

_GIVE_ZONE = "Say where the outbreak is, as in --time-zone Europe/London. --time-zone UTC silences this."

_SECONDS_IN_MINUTE = 60


def with_times_prepared(table: Table, kind: str, options: ReadingOptions, has_cut_names: bool) -> Table:
    """The table with its instants as local times, and notes on any doubt.

    `kind` is the argument that gave the table. `has_cut_names` says whether its format shortens columns' names.
    """
    names = _likely_times(table, kind, options)
    # With a step such as 86400, the user is counting in the file's own seconds.
    counts_seconds = number(str(options.step)) >= _SECONDS_IN_MINUTE
    if not counts_seconds:
        table = with_counts_as_instants(table, names)

    zone = read_zone(options.time_zone)
    if zone is None:
        table = table.with_notes(*doubts_about_utc(table, names, _GIVE_ZONE))
    else:
        table = with_local_times(table, zone, check_order(options.date_order), names)
    if has_cut_names and kind in _TABLES_OF_INDIVIDUALS:
        named = {role: getattr(options, role) for role in TIME_ROLES}
        table = table.with_notes(*shortened_times(table, named))
    return table


def _likely_times(table: Table, kind: str, options: ReadingOptions) -> list[str]:
    """The columns that may be read as times. Others, such as when a record was edited, raise no doubts."""
    columns = [name for name in table.frame.columns if name not in table.verbatim]
    if kind == "present" or (kind == "culls" and len(columns) == 1):
        return columns
    roles = TIME_ROLES if kind in _TABLES_OF_INDIVIDUALS else ("removed", "test time", "time", "change")
    typed = [getattr(options, name) for name in (*TIME_ROLES, "test_time")] + listed(options.survey, columns)
    keys = vocabulary(roles, typed)
    return [name for name in columns if bare_key(name) in keys]
