"""Giving local dates to times that are stored as instants, such as 2021-05-31T23:00Z or 1622502000000.

Databases and GIS programs store a local midnight in UTC, where it may be the evening of the day before.
"""

import difflib
import re
import zoneinfo
from collections.abc import Collection
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
import pandas as pd

from cilm.options.flag_names import LEAVE_OUT
from cilm.reading.formats.table import Column, Table
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.limits import MAX_STEPS
from cilm.runtime.notices import Notice, Severity
from cilm.text.cells import as_text, labels
from cilm.text.dates import DAY_FIRST, ORDERS, SECONDS_PER_DAY, possible_orders, read_dates

_TIME_OF_DAY = r"\d:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?"
_WITH_A_ZONE = _TIME_OF_DAY + r"(?:z|utc|gmt|[-+]\d\d:?\d{0,2})$"
_IN_UTC = _TIME_OF_DAY + r"(?:z|utc|gmt|[-+]00:?0{0,2})$"
_AT_MIDNIGHT = r"[t ](?:0?0:00(?::00(?:[.,]0+)?)?|12:00(?::00)? ?am) ?[-+zug]"
_OFFSET_FROM_UTC = re.compile(r"(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d{0,2})$")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

_FIRST_INSTANT = 3652 * SECONDS_PER_DAY
"""The start of 1980, in seconds since 1970. A smaller number is not taken for an instant."""
_LAST_INSTANT = 47_482 * SECONDS_PER_DAY
"""The start of 2100, in seconds since 1970. A larger number must count milliseconds."""
_FIRST_DAY = -25_000
"""A day in 1901, in days since 1970. An earlier date is a marker for never."""
_LAST_DAY = 84_000
"""A day in 2199, in days since 1970. A later date is a marker for never."""


def read_zone(name: object) -> tzinfo | None:
    """The time zone that the user named, in any case of letters."""
    if name is None or isinstance(name, tzinfo):
        return name
    known = {each.lower(): each for each in sorted(zoneinfo.available_timezones())}
    typed = str(name).strip().lower().replace(" ", "_")
    if typed in known:
        return zoneinfo.ZoneInfo(known[typed])

    # The zone Etc/GMT+3 is three hours behind UTC, so it would be a misleading answer to "GMT+3".
    cities = [each for each in known if "/" in each and not each.startswith("etc/")]
    close = [each for each in cities if each.endswith(f"/{typed}")]
    close = close or difflib.get_close_matches(typed, cities, n=1, cutoff=0.8)
    guess = known[close[0]] if close else None
    remedy = "Give a region and a city, such as Europe/Warsaw, or UTC."
    if guess:
        remedy = f"Did you mean {guess}? {remedy}"
    raise InputError(
        f"There is no --time-zone {name!r}.", remedy, code="invalid-option", options={"time_zone": guess}
    )


def with_counts_as_instants(table: Table, names: Collection[str]) -> Table:
    """The table, with any seconds or milliseconds since 1970 in the named columns as times in UTC.

    That is how ArcGIS exports its dates.
    """
    counts_by_column = {}
    for name in names:
        cells = table.frame[name]
        if cells.dtype.kind in "iuf" and cells.max() >= _FIRST_INSTANT:
            counts_by_column[name] = cells[cells > 0]  # zeros and negative numbers are markers for never
    if not counts_by_column:
        return table
    distinct = np.unique(np.concatenate(list(counts_by_column.values())))
    unit, per_second = ("milliseconds", 1000) if distinct[-1] > _LAST_INSTANT else ("seconds", 1)
    if not _are_instants(distinct, per_second):
        return table

    for name, counts in counts_by_column.items():
        seconds = (counts // per_second).astype(np.int64)
        instants = pd.to_datetime(seconds, unit="s").dt.strftime("%Y-%m-%d %H:%M:%SZ")
        note = Notice(
            f"Column {name!r} of {table.label} was read as {unit} since 1970, so that {counts.iloc[0]:.0f} is "
            f"{instants.iloc[0]}.",
            code="times-since-1970",
            severity=Severity.NOTE,
        )
        cells = instants.reindex(table.frame.index).fillna(labels(table.frame[name]))
        table = _with_column(table, name, cells).with_notes(note)
    return table


def _are_instants(counts: Floats, per_second: int) -> bool:
    """Whether some sorted numbers count from 1970, and are not steps, a marker or dates such as 2021060112."""
    seconds = counts / per_second
    if seconds[0] < _FIRST_INSTANT or seconds[-1] > _LAST_INSTANT:
        return False
    if not (seconds % 900).any():  # a midnight in any zone is a whole number of quarter hours
        return True
    could_be_steps = np.ptp(counts) < MAX_STEPS
    days = read_dates([f"{each // 100:.0f}" for each in seconds[:100]])
    could_be_dates_with_hours = not np.isnan(days).any() and (seconds % 100 <= 24).all()
    return not could_be_steps and not could_be_dates_with_hours


def with_local_times(table: Table, zone: tzinfo, date_order: str | None, names: Collection[str]) -> Table:
    """The table, with every time that carries a zone as the time that it was in `zone`.

    All columns but the ids are converted. Only those in `names`, which may be read as times, raise any doubt.
    """
    for name in table.frame.columns:
        if name not in table.verbatim:
            table = _with_local_column(Column(table, name), zone, date_order, is_read=name in names)
    return table


def _with_local_column(column: Column, zone: tzinfo, date_order: str | None, is_read: bool) -> Table:
    """The column's table, with that one column converted."""
    table = column.table
    texts = _texts(column.cells)
    has_zone = texts.str.contains(_WITH_A_ZONE, case=False, na=False)
    if not has_zone.any():
        return table
    zoned = texts[has_zone]
    distinct = zoned.unique().tolist()
    readings = read_dates(distinct)
    orders = [ORDERS.index(date_order)] if date_order else possible_orders(readings)
    if len(orders) > 1:
        if not is_read:
            return table
        raise column.fault(
            has_zone.to_numpy(bool),
            "ambiguous dates",
            "Say whether the day or the month comes first, with --date-order dmy or mdy.",
            code="ambiguous-dates",
        ).passed_by(date_order=ORDERS[orders[0]])

    days = readings[:, orders[0]]
    local = {text: _local_time(text, day, zone) for text, day in zip(distinct, days, strict=True)}
    table = _with_column(table, column.name, texts.mask(has_zone, zoned.map(local)))
    if is_read and _are_plain_dates(zoned) and _fall_a_day_earlier(list(local.values()), days):
        return table.with_notes(
            Notice(
                f"Every time in column {column.name!r} of {table.label} is midnight in UTC, which is the day before "
                f"in {zone}.",
                "If they are plain dates, leave out --time-zone.",
                code="dates-moved-by-zone",
                options={"time_zone": LEAVE_OUT},
            )
        )
    return table


def doubts_about_utc(
    table: Table, names: Collection[str], remedy: str, *, takes_zone: bool = True
) -> list[Notice]:
    """A warning on each of the named columns whose dates are those of UTC, and so may not be the local ones.

    `takes_zone` says whether --time-zone applies to this table, so that the warning can advise it.
    """
    notes = []
    for name in names:
        texts = _texts(table.frame[name])
        in_utc = texts[texts.str.contains(_IN_UTC, case=False, na=False)]
        if not in_utc.empty and not _are_plain_dates(in_utc):
            notes.append(
                Notice(
                    f"Column {name!r} of {table.label} has times in UTC, such as {in_utc.iloc[0]}. Their dates were "
                    "taken as written, and may be a day away from the local ones.",
                    remedy,
                    code="times-in-utc",
                    options={"time_zone": None} if takes_zone else None,
                )
            )
    return notes


def _texts(cells: pd.Series) -> pd.Series:
    """The cells as text, or none of them if the column is of a type that cannot carry a zone."""
    if isinstance(cells.dtype, np.dtype) and cells.dtype != object:
        return pd.Series([], dtype=str)
    return as_text(cells)


def _are_plain_dates(zoned: pd.Series) -> bool:
    """Whether some times are all at midnight in UTC, which is how many programs store a date that has no time."""
    return all(zoned.str.contains(pattern, case=False).all() for pattern in (_AT_MIDNIGHT, _IN_UTC))


def _fall_a_day_earlier(local_times: list[str], days_as_written: Floats) -> bool:
    """Whether any local time has an earlier date than the one that was written."""
    return bool((read_dates(local_times)[:, DAY_FIRST] < np.floor(days_as_written)).any())


def _local_time(text: str, day: float, zone: tzinfo) -> str:
    """The time in `zone` at the instant that a text gives. A text that is no real time is kept as it is.

    `day` is the text's date and time without its offset from UTC, in days since 1970.
    """
    if not _FIRST_DAY < day < _LAST_DAY:
        return text
    instant = _EPOCH + timedelta(seconds=round(day * SECONDS_PER_DAY))
    if found := _OFFSET_FROM_UTC.search(text):
        offset = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
        instant = instant - offset if found["sign"] == "+" else instant + offset
    return f"{instant.astimezone(zone):%Y-%m-%d %H:%M:%S}".removesuffix(" 00:00:00")


def _with_column(table: Table, name: str, cells: pd.Series) -> Table:
    frame = table.frame.copy(deep=False)
    frame[name] = cells
    return replace(table, frame=frame)
