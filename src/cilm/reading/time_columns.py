"""What a request says about the columns of times in each of its tables, applied before they are read."""

from dataclasses import replace

from cilm.options.reading import ReadingOptions
from cilm.reading.formats.short_names import shortened_times
from cilm.reading.formats.table import Table
from cilm.reading.formats.timestamps import (
    doubts_about_utc,
    read_zone,
    with_counts_as_instants,
    with_local_times,
)
from cilm.text.cells import number
from cilm.text.dates import check_order
from cilm.text.names import bare_key, listed, vocabulary

_EVENTS = ("infected", "onset", "detected", "removed", "earliest", "latest")
_OF_INDIVIDUALS = ("source", "cases")
_GIVE_ZONE = "Say where the outbreak is, as in --time-zone Europe/London. --time-zone UTC silences this."
_MINUTE = 60  # seconds


def with_times_prepared(table: Table, kind: str, options: ReadingOptions, has_cut_names: bool) -> Table:
    """The table with its instants as local times, and notes on any doubt. `kind` is the argument that gave it."""
    names, notes = _likely_times(table, kind, options), []
    # With a step such as 86400, the user is counting in the file's own seconds.
    if not number(str(options.step)) >= _MINUTE:
        table = with_counts_as_instants(table, names)
    if (zone := read_zone(options.time_zone)) is None:
        notes += doubts_about_utc(table, names, _GIVE_ZONE)
    else:
        table = with_local_times(table, zone, check_order(options.date_order), names)
    if has_cut_names and kind in _OF_INDIVIDUALS:
        notes += shortened_times(table, {role: getattr(options, role) for role in _EVENTS})
    return replace(table, notes=(*table.notes, *notes))


def _likely_times(table: Table, kind: str, options: ReadingOptions) -> list[str]:
    """The columns that may be read as times. Others, such as when a record was edited, raise no doubts."""
    columns = [name for name in table.frame.columns if name not in table.verbatim]
    if kind == "present" or (kind == "culls" and len(columns) == 1):
        return columns
    roles = _EVENTS if kind in _OF_INDIVIDUALS else ("removed", "test time", "time", "change")
    typed = [getattr(options, name) for name in (*_EVENTS, "test_time")] + listed(options.survey, columns)
    keys = vocabulary(roles, typed)
    return [name for name in columns if bare_key(name) in keys]
