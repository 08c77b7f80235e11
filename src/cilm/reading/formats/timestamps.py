"""Times that are stored as instants, such as 2021-05-31T23:00Z or 1622502000000, given their local dates.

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

from cilm.reading.formats.table import Column, Table
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.limits import MAX_STEPS
from cilm.text.cells import as_text, labels
from cilm.text.dates import ORDERS, possible_orders, read_dates

_CLOCK = r"\d:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?"
_ZONED = _CLOCK + r"(?:z|utc|gmt|[-+]\d\d:?\d{0,2})$"
_IN_UTC = _CLOCK + r"(?:z|utc|gmt|[-+]00:?0{0,2})$"
_AT_MIDNIGHT = r"[t ](?:0?0:00(?::00(?:[.,]0+)?)?|12:00(?::00)? ?am) ?[-+zug]"
_OFFSET = re.compile(r"([-+])(\d\d):?(\d{0,2})$")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY = 86_400  # seconds
_FIRST_COUNT, _LAST_COUNT = 3652 * _DAY, 47_482 * _DAY  # 1980 and 2100, in seconds since 1970
_FIRST_DAY, _LAST_DAY = -25_000, 84_000  # 1901 and 2199. Dates beyond them are markers for never.


def read_zone(name: object) -> tzinfo | None:
    """The time zone that the user named, in any case of letters."""
    if name is None or isinstance(name, tzinfo):
        return name
    known = {each.lower(): each for each in sorted(zoneinfo.available_timezones())}
    typed = str(name).strip().lower().replace(" ", "_")
    if typed in known:
        return zoneinfo.ZoneInfo(known[typed])
    # The zone Etc/GMT+3 is three hours behind UTC, so it would be a misleading answer to "GMT+3".
    places = [each for each in known if "/" in each and not each.startswith("etc/")]
    close = [each for each in places if each.endswith(f"/{typed}")]
    close = close or difflib.get_close_matches(typed, places, n=1, cutoff=0.8)
    guess = f" Did you mean {known[close[0]]}?" if close else ""
    raise InputError(
        f"There is no --time-zone {name!r}.{guess} Give a region and a city, such as Europe/Warsaw, or UTC."
    )


def with_counts_as_instants(table: Table, names: Collection[str]) -> Table:
    """Among the named columns, seconds or milliseconds since 1970 become times in UTC, as ArcGIS means them."""
    numeric = {name: cells for name in names if (cells := table.frame[name]).dtype.kind in "iuf"}
    # Zeros and negative numbers among them are markers for never.
    large = {name: cells[cells > 0] for name, cells in numeric.items() if cells.max() >= _FIRST_COUNT}
    if not large:
        return table
    distinct = np.unique(np.concatenate(list(large.values())))
    unit, per_second = ("milliseconds", 1000) if distinct[-1] > _LAST_COUNT else ("seconds", 1)
    if not _are_instants(distinct, per_second):
        return table
    for name, counts in large.items():
        seconds = (counts // per_second).astype(np.int64)
        instants = pd.to_datetime(seconds, unit="s").dt.strftime("%Y-%m-%d %H:%M:%SZ")
        note = (
            f"Column {name!r} of {table.label} was read as {unit} since 1970, so that {counts.iloc[0]:.0f} is "
            f"{instants.iloc[0]}."
        )
        cells = instants.reindex(table.frame.index).fillna(labels(table.frame[name]))
        table = _with_column(table, name, cells, note)
    return table


def _are_instants(counts: Floats, per_second: int) -> bool:
    """Whether some distinct numbers count from 1970, and are not steps, a marker or dates such as 2021060112."""
    seconds = counts / per_second
    if seconds[0] < _FIRST_COUNT or seconds[-1] > _LAST_COUNT:
        return False
    if not (seconds % 900).any():  # a midnight in any zone is a whole number of quarter hours
        return True
    as_dates = read_dates([f"{each // 100:.0f}" for each in seconds[:100]])
    return bool(np.ptp(counts) >= MAX_STEPS and (np.isnan(as_dates).any() or (seconds % 100 > 24).any()))


def with_local_times(table: Table, zone: tzinfo, date_order: str | None, names: Collection[str]) -> Table:
    """Every time that carries a zone becomes the time that it was in `zone`. `names` are the columns of times."""
    for name in table.frame.columns:
        texts = _texts(table.frame[name])
        zoned = texts[texts.str.contains(_ZONED, case=False, na=False)]
        if zoned.empty or name in table.verbatim:
            continue
        distinct = zoned.unique().tolist()
        days = read_dates(distinct)
        orders = [ORDERS.index(date_order)] if date_order else possible_orders(days)
        if len(orders) > 1:
            if name in names:
                remedy = "Say whether the day or the month comes first, with --date-order dmy or mdy."
                fault = Column(table, name).fault(texts.isin(distinct).to_numpy(), "ambiguous dates", remedy)
                raise fault.passed_by(date_order=ORDERS[orders[0]])
            continue
        local = {
            text: _local(text, day, zone) for text, day in zip(distinct, days[:, orders[0]], strict=True)
        }
        notes = []
        if name in names and _are_plain_dates(zoned) and _moves_the_date(days[:, orders[0]], local):
            notes.append(
                f"Every time in column {name!r} of {table.label} is midnight in UTC, which is the day before in "
                f"{zone}. If they are plain dates, leave out --time-zone."
            )
        table = _with_column(table, name, texts.mask(texts.isin(distinct), zoned.map(local)), *notes)
    return table


def doubts_about_utc(table: Table, names: Collection[str], remedy: str) -> list[str]:
    """A note on each of the named columns whose dates are those of UTC, and so may not be the local ones."""
    notes = []
    for name in names:
        texts = _texts(table.frame[name])
        in_utc = texts[texts.str.contains(_IN_UTC, case=False, na=False)]
        if not in_utc.empty and not _are_plain_dates(in_utc):
            notes.append(
                f"Column {name!r} of {table.label} has times in UTC, such as {in_utc.iloc[0]}. Their dates were "
                f"taken as written, and may be a day away from the local ones. {remedy}"
            )
    return notes


def _texts(cells: pd.Series) -> pd.Series:
    """The cells as text, or none of them if the column is of a type that cannot carry a zone."""
    plain = isinstance(cells.dtype, np.dtype) and cells.dtype != object
    return pd.Series([], dtype=str) if plain else as_text(cells)


def _are_plain_dates(zoned: pd.Series) -> bool:
    """Whether all are at midnight in UTC, which is how many programs store a date that has no time."""
    return all(zoned.str.contains(pattern, case=False).all() for pattern in (_AT_MIDNIGHT, _IN_UTC))


def _moves_the_date(days: Floats, local: dict[str, str]) -> bool:
    return bool((read_dates(list(local.values()))[:, 0] < np.floor(days)).any())


def _local(text: str, day: float, zone: tzinfo) -> str:
    """`day` is the time on the clock that `text` shows, in days since 1970. Text that is no real time is kept."""
    if not _FIRST_DAY < day < _LAST_DAY:
        return text
    seconds = round(day * _DAY)
    if offset := _OFFSET.search(text):
        ahead = 3600 * int(offset[2]) + 60 * int(offset[3] or 0)
        seconds -= ahead if offset[1] == "+" else -ahead
    return f"{(_EPOCH + timedelta(seconds=seconds)).astimezone(zone):%Y-%m-%d %H:%M:%S}".removesuffix(
        " 00:00:00"
    )


def _with_column(table: Table, name: str, cells: pd.Series, *notes: str) -> Table:
    frame = table.frame.copy(deep=False)
    frame[name] = cells
    return replace(table, frame=frame, notes=(*table.notes, *notes))
