"""Time columns, holding numbers or dates."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.calendar import FIRST_SERIAL, LAST_SERIAL, Calendar
from cilm.reading.formats.table import Column
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError
from cilm.text.cells import DASHES, as_text, read_numbers
from cilm.text.dates import ORDERS, SHEET_EPOCH, iso, possible_orders, read_dates, read_periods
from cilm.text.markers import Markers, likely_marker
from cilm.text.shell import option, quote

_NEVER_WORDS = ("never", "none", "not infected", "uninfected", *DASHES)
CASE_ROLES = ("infected", "onset", "detected", "latest")
"""The columns in which a time makes someone a case."""
_UNKNOWN_WORDS = re.compile(
    r"\?+|unk\.?|unknown.*|n/?k|missing|undated|no date|tb[cd]|don'?t know|not (known|recorded|stated|given)"
    r"|inconnue?|unbekannt|desconocid[oa]|desconhecid[oa]|sconosciut[oa]|onbekend"
)
_EVERYONE_WAS = {"removed": "removed", "detected": "detected", "earliest": "given an earliest time"}


class Times(NamedTuple):
    """Columns as numbers or as days since 1970, with NaN for never."""

    values: dict[str, Floats]
    blanks: dict[str, bool]
    """Whether a column says never without a declared marker."""
    dated: bool
    date_order: str | None


class _Cells(NamedTuple):
    """One column, before the order of day and month is settled."""

    numbers: Floats
    blanks: bool
    days: Floats | None = None
    """For dates: the readings of each distinct one, and a last row of NaN."""
    codes: Ints | None = None


def read_times(
    columns: Mapping[str, Column], markers: Markers, date_order: str | None, calendar: Calendar
) -> Times:
    """Read columns together: they are all numbers, or all dates in one order.

    `date_order` is imposed, while the calendar's only settles a doubt. The calendar need have no origin yet.
    """
    read = {
        role: _numbers_as_dates(column, _read_cells(column, role, markers, calendar), calendar)
        for role, column in columns.items()
    }
    values = {role: cells.numbers for role, cells in read.items()}
    blanks = {role: cells.blanks for role, cells in read.items()}
    dates = {role: cells.days for role, cells in read.items() if cells.days is not None}
    if not dates:
        return Times(values, blanks, False, None)
    for role, column in columns.items():
        remedy = "Write every time as a date. If the number means never, declare it with --never."
        numbers, fix = values[role][~np.isnan(values[role])], dict[str, object]()
        if len(numbers) and like_serials(numbers):
            remedy, fix = "If those are Excel's day numbers, give --excel-dates.", {"excel_dates": True}
        elif len(numbers) > 1 and not np.ptp(numbers):
            fix = {"never": _with_marker(markers, f"{numbers[0]:.17g}")}
        column.refuse(~np.isnan(values[role]), "a number, where other times are dates,", remedy, **fix)

    pooled = np.concatenate([days[:-1] for days in dates.values()])
    orders = [ORDERS.index(date_order)] if date_order else possible_orders(pooled)
    if calendar.date_order and ORDERS.index(calendar.date_order) in orders:
        orders = [ORDERS.index(calendar.date_order)]
    for role, days in dates.items():
        each = days[read[role].codes]
        values[role] = each[:, orders[0]]
        if not date_order and _half_converted(days[:-1]):
            columns[role].refuse(
                each[:, 0] == each[:, 1],
                "dates whose day and month a spreadsheet may have swapped",
                "They all fall before the 13th, and the later ones are written in another way. Check them "
                "against the source, and give --date-order if they are right.",
            )
        columns[role].refuse(
            np.isnan(values[role]) & ~np.isnan(each).all(axis=1),
            f"a date that is impossible in the order {ORDERS[orders[0]]}",
            "Write all dates in one way, such as 2001-02-23, or correct --date-order.",
        )
        if len(orders) > 1:
            choices = " or ".join(f"--date-order {ORDERS[order]}" for order in orders)
            if (unclear := ~np.isnan(values[role]) & (values[role] != each[:, orders[1]])).any():
                remedy = f"Say whether the day (d) or the month (m) comes first, with {choices}."
                raise (
                    columns[role]
                    .fault(unclear, "ambiguous dates", remedy)
                    .passed_by(date_order=ORDERS[orders[0]])
                )
        values[role][np.isin(values[role], markers.days)] = np.nan
    mattered = date_order or not np.array_equal(pooled[:, 0], pooled[:, 1], equal_nan=True)
    return Times(values, blanks, True, ORDERS[orders[0]] if mattered else None)


def _half_converted(days: Floats) -> bool:
    """A spreadsheet set to the other order converts 03/02/2001 wrongly, and leaves 23/02/2001 as text."""
    converted = days[:, 0] == days[:, 1]
    left = np.isnan(days[:, 0]) != np.isnan(days[:, 1])
    if not (converted.any() and left.any() and (converted | left).all()):
        return False
    dates = days[converted, 0].astype(np.int64).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    day, month = (dates - months).astype(np.int64) + 1, months.astype(np.int64) % 12 + 1
    return bool((day <= 12).all() and (day != month).any())


def like_serials(numbers: Floats) -> bool:
    """Whether they could be Excel's numbers for the days from 1968 to 2064."""
    return bool(numbers.min() > 25_000 and numbers.max() < 60_000)


def _with_marker(markers: Markers, text: str) -> str:
    return ",".join([*sorted(markers.texts), text])


def _numbers_as_dates(column: Column, cells: _Cells, calendar: Calendar) -> _Cells:
    """Excel's day numbers if the user said so, and with steps of months such numbers as 2019 and 201906."""
    if not (calendar.excel_dates or calendar.months):
        return cells
    codes, distinct = pd.factorize(cells.numbers)
    if calendar.excel_dates:
        days = np.where(
            (distinct >= FIRST_SERIAL) & (distinct <= LAST_SERIAL), distinct - SHEET_EPOCH, np.nan
        )
        remedy = "Correct it, or declare it with --never if it means never."
        column.refuse(np.isnan(np.append(days, 0))[codes], "a number that is no date in Excel", remedy)
    else:
        days = _periods(column, [f"{x:.0f}" * x.is_integer() for x in distinct], codes, calendar)
    dated = ~np.isnan(np.append(days, np.nan))[codes]
    if not dated.any():
        return cells
    earlier = np.full((1, len(ORDERS)), np.nan) if cells.days is None else cells.days
    codes = np.where(dated, codes + len(earlier) - 1, -1 if cells.codes is None else cells.codes)
    days = np.vstack([earlier[:-1], np.tile(days[:, None], len(ORDERS)), earlier[-1:]])
    return _Cells(np.where(dated, np.nan, cells.numbers), cells.blanks, days, codes)


def _periods(column: Column, texts: list[str], codes: Ints, calendar: Calendar) -> Floats:
    """The first days of any months, quarters or years, each of which must lie within a step."""
    days, months = read_periods(texts)
    fits = np.zeros(len(days), bool) if not calendar.months else calendar.holds(days, months)
    if (coarse := ~np.isnan(days) & ~fits).any():
        unit = {1: "month", 3: "quarter", 12: "year"}[int(months[coarse].max())]
        where, remedy = (
            np.append(coarse, False)[codes],
            f"Give --step {unit}, and count any --latent and --period in {unit}s.",
        )
        if calendar.origin is not None or where.sum() < column.cells.count() / 2:
            column.refuse(
                where, f"only a {unit}, which does not lie within one step,", "Give the date in full."
            )
        if not all(re.search(r"\d{4}", text) for text in np.array(texts)[coarse]):  # Mar 12 could be either
            remedy = f"If they are days, add the year. If they are months and years: {remedy}"
            raise column.fault(where, "dates that lack a day or a year", remedy).passed_by(step=unit)
        column.refuse(where, f"a {unit} with no day", remedy, step=unit)
    return days


def holds_any(column: Column, markers: Markers) -> Bools:
    """The cells that hold one of some markers, however its number or date is written."""
    codes, distinct = pd.factorize(column.cells)
    texts = as_text(pd.Series(distinct)).fillna("").str.lower()
    found = texts.isin(markers.texts).to_numpy() | np.isin(read_numbers(texts).values, markers.numbers)
    if markers.days:
        found |= np.isin(read_dates(texts.tolist()), markers.days).any(axis=1)
    return np.append(found, False)[codes]


def says_never(column: Column, markers: Markers) -> Bools:
    """The cells that are blank, or that hold a usual word or a declared marker for never."""
    words = Markers(markers.texts | {"", "inf", *_NEVER_WORDS})
    return column.cells.isna().to_numpy() | holds_any(column, words)


def _not_a_time(column: Column, role: str, where: Bools, texts: list[str]) -> InputError:
    """The error for cells that cannot be read, whose distinct `texts` may say that a time is not known."""
    what, example = "something other than a number or a date", "Dates can be written as 2001-02-23."
    never = "declare it with --never if it means never."
    if role not in CASE_ROLES:
        return column.fault(where, what, f"Correct it, or {never} {example}")
    words = [text for text in texts if _UNKNOWN_WORDS.fullmatch(text) and "," not in text]
    if len(words) < len(texts):
        unknown = "declare it with --unknown if it marks a case whose time is not known"
        return column.fault(where, what, f"Correct it, or {unknown}, or {never} {example}")
    remedy = (
        f"If those are cases whose times are not known, give {option('unknown', ','.join(words))}. Only if they "
        "were never cases, declare it with --never."
    )
    return column.fault(where, what, remedy).settled_by(unknown=",".join(words))


def _read_cells(column: Column, role: str, markers: Markers, calendar: Calendar) -> _Cells:
    cells = column.cells
    if cells.dtype.kind == "m":
        cells = cells / pd.Timedelta(days=1)
    if cells.dtype.kind in "iuf":
        numbers = cells.to_numpy(float, na_value=np.nan)
        return _as_numbers(column, numbers, markers, np.zeros(len(cells), bool))

    codes, distinct = pd.factorize(cells)
    texts = as_text(pd.Series(distinct)).fillna("never").str.lower()
    blank, marked = texts.isin(_NEVER_WORDS).to_numpy(), texts.isin(markers.texts).to_numpy()
    found = read_numbers(texts.mask(blank | marked), column.table.decimal)
    days = np.full((len(texts) + 1, len(ORDERS)), np.nan)
    days[np.flatnonzero(found.unread)] = read_dates(texts[found.unread].tolist())
    if (left := found.unread & np.isnan(days[:-1]).all(axis=1)).any():
        days[:-1][left] = _periods(column, texts.where(left, "").tolist(), codes, calendar)[left, None]
    is_date = ~np.isnan(days).all(axis=1)

    def spread(flags: Bools) -> Bools:
        return np.append(flags, False)[codes]

    if (unread := found.unread & ~is_date[:-1]).any():
        raise _not_a_time(column, role, spread(unread), list(dict.fromkeys(texts[unread])))
    column.refuse_two_ways(spread(found.two_ways))
    read = _as_numbers(
        column, np.append(found.values, np.nan)[codes], markers, spread(marked) | is_date[codes]
    )
    return read._replace(days=days, codes=codes) if is_date.any() else read


def _as_numbers(column: Column, numbers: Floats, markers: Markers, filled: Bools) -> _Cells:
    """`filled` marks the cells that hold no number and yet are not blank."""
    never = np.isnan(numbers) | (numbers == np.inf)
    blanks = bool((never & ~filled).any())
    numbers = np.where(never | np.isin(numbers, markers.numbers), np.nan, numbers)
    column.refuse(numbers == -np.inf, "minus infinity", "Correct it, or give --never=-inf if it means never.")

    # Dates written as 20010223 would pass for numbers, with a leap of 70 steps at each month's end.
    compact = (numbers >= 15000101) & (numbers <= 21991231)
    if compact.any():
        codes, distinct = pd.factorize(np.where(compact, numbers, np.nan))
        days = read_dates([f"{value:.15g}" for value in distinct[:50_000]])
        if np.isnan(days).mean() < 0.1 and len(days) == len(distinct):
            column.refuse(compact & np.isnan(days[codes, 0]), "an impossible date", "Correct it.")
            days = np.vstack([days, np.full(len(ORDERS), np.nan)])
            return _Cells(np.where(compact, np.nan, numbers), blanks, days, codes)
    return _Cells(numbers, blanks)


def check_markers(
    columns: Mapping[str, Column], times: Times, markers: Markers, incomplete: Collection[str] = ()
) -> list[str]:
    """Stop at a likely marker that was not declared. Columns in `incomplete` say never by leaving rows out."""
    pooled = np.unique(np.concatenate(list(times.values.values())))
    pooled = pooled[~np.isnan(pooled)]
    notes: list[str] = []
    for role, column in columns.items():
        values, blanks = times.values[role], times.blanks[role] or role in incomplete
        marker = likely_marker(values, pooled, blanks, markers, times.dated)
        if marker is not None:
            text = iso(marker) if times.dated else f"{marker:.17g}"
            marked, real = (_with_marker(markers, each) for each in (text, "none"))
            remedy = (
                f"If it is one, give {quote(f'--never={marked}')}. If it is a real time, give "
                f"{quote(f'--never={real}')}."
            )
            if role in CASE_ROLES and blanks:  # the column has another way to say never
                remedy = (
                    f"{remedy} If it marks a case whose time is not known, give {option('unknown', text)}."
                )
            error = column.fault(values == marker, f"{text}, which looks like a marker for 'never',", remedy)
            # A few at time 0 are as likely the first cases as the last to escape, and one alone may be a slip.
            toss_up = (
                (values == 0).mean() < 0.25 if marker == 0 else marker > 0 and (values == marker).sum() == 1
            )
            if role != "removed" and "removed" in columns:  # nobody is removed at the time of infection
                toss_up &= not np.array_equal(values == marker, times.values["removed"] == marker)
            raise error.passed_by(never=real) if toss_up else error.settled_by(never=marked)
        lone_zero = not (blanks or times.dated or markers.texts) and values.min(initial=np.inf) == 0
        if lone_zero and not notes:
            notes.append(
                f"{column.report(values == 0, 'time 0')} It was read as a real time, so everyone was "
                f"{_EVERYONE_WAS.get(role, 'infected')}. If it means never, give --never 0; if "
                "not, --never none silences this."
            )
    return notes
