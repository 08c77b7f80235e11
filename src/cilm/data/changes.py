"""The rows that are new, corrected or removed between two readings of one outbreak's record."""

from collections.abc import Callable, Collection, Mapping
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.hosts import NO_ROW
from cilm.data.matching import NO_MATCH, Match, have_moved
from cilm.data.network import Edges
from cilm.data.outbreak import Outbreak
from cilm.data.series import EVERYONE
from cilm.data.window import Window
from cilm.runtime.arrays import Bools, Ints
from cilm.text.names import match as match_name


class Entry(Enum):
    """A kind of row in a record."""

    CASE = auto()
    REMOVAL = auto()
    TEST = auto()
    INDIVIDUAL = auto()
    """A row of the main table, with its position and covariates."""
    ARRIVAL = auto()
    """The start or the end of a spell of presence."""
    CONTACT = auto()
    TIMED_VALUE = auto()
    """A value of a covariate that changes in time."""
    CLOSED_STEP = auto()


class Edit(Enum):
    NEW = auto()
    CORRECTED = auto()
    REMOVED = auto()


class ChangedRows(NamedTuple):
    """All the rows of one kind that changed in one way."""

    entry: Entry
    edit: Edit
    n: int
    ids: tuple[str, ...]
    """The individuals that they are about, each once."""
    n_backdated: int = 0
    """How many of the new ones are dated within the earlier record's time, and so were entered late."""
    area_noun: str | None = None
    """If the record has only counts by cell or area, that word. The `ids` are then the names of those."""


class Reading(NamedTuple):
    """A record as it was read on one day."""

    outbreak: Outbreak
    networks: Mapping[str, Edges]
    today: int
    """The last step that counts. Anything later is left out of a comparison."""


def changed_rows(
    earlier: Reading, later: Reading, match: Match, columns: Collection[str], first_step: int
) -> tuple[ChangedRows, ...]:
    """Compare two readings. Of the covariates, only `columns` count, and of closed steps those from `first_step`."""
    shared = Window(first_step, earlier.today + match.shift)
    farm_then, ids = _common_farms(earlier.outbreak, later.outbreak, match)
    size = len(later.outbreak)
    place_then = np.where(
        match.later_place == NO_MATCH, size + np.arange(len(earlier.outbreak)), match.later_place
    )
    # Counts do not say which hosts they are about, so all those of an area go by one number.
    hosts, is_counted = later.outbreak.hosts, later.outbreak.has_only_counts
    unit = pd.Series(np.arange(len(ids))).groupby(ids).transform("min").to_numpy() if is_counted else None
    then, now = (
        _Tables(reading, place, farm if unit is None else unit[farm], shift, shared)
        for reading, place, farm, shift in (
            (earlier, place_then, farm_then, match.shift),
            (later, np.arange(size), later.outbreak.farms.of, 0),
        )
    )
    compare = partial(_compare, ids=ids, until=shared.last)

    changes = []
    for entry, (table, keys) in _TABLES.items():
        changes += compare(entry, table(then), table(now), keys)
    is_corrected = have_moved(earlier.outbreak, later.outbreak, match)
    for column in columns:
        is_corrected |= _column_differs(earlier.outbreak, later.outbreak, match, column)
    farms_then = pd.DataFrame({"farm": np.unique(farm_then), "differs": False})
    farms_now = pd.DataFrame({"differs": later.outbreak.farms.any(is_corrected)}).reset_index(names="farm")
    if hosts is not None:
        farms_then = pd.DataFrame({"farm": farm_then, "differs": False})
        in_both = np.intersect1d(farm_then[_has_row(earlier)], np.flatnonzero(_has_row(later)))
        farms_then, farms_now = _own_rows(farms_then, earlier, in_both), _own_rows(farms_now, later, in_both)
    changes += compare(Entry.INDIVIDUAL, farms_then, farms_now, ["farm"])
    if hosts is not None and is_counted:
        changes = [rows._replace(area_noun=hosts.areas.noun) for rows in changes]
    return tuple(sorted(changes, key=lambda rows: (rows.edit.value, rows.entry.value)))


def _has_row(reading: Reading) -> Bools:
    """With a map of hosts, whether each individual comes from a row of the user's table."""
    return np.asarray(reading.outbreak.rows) != NO_ROW


def _own_rows(farms: pd.DataFrame, reading: Reading, in_both: Ints) -> pd.DataFrame:
    """With a map of hosts, the part of a table of everyone that is compared.

    A case takes the place of a host, so one that only this reading has is a change in the cases alone.
    """
    is_case = reading.outbreak.found <= reading.today
    return farms[_has_row(reading) & (farms["farm"].isin(in_both) | ~is_case)]


def _common_farms(earlier: Outbreak, later: Outbreak, match: Match) -> tuple[Ints, np.ndarray]:
    """Number the farms of both records as in the later one. Gives each earlier individual's number, and the ids."""
    number = later.farms.size + np.arange(earlier.farms.size)
    number[earlier.farms.of[match.earlier_place[match.is_shared]]] = later.farms.of[match.is_shared]
    return number[earlier.farms.of], np.concatenate([_names(later), _names(earlier)])


def _names(outbreak: Outbreak) -> np.ndarray:
    """Each farm's id or, if the record has only counts, the name of its area."""
    if outbreak.hosts is not None and outbreak.has_only_counts:
        return outbreak.hosts.areas.names[outbreak.hosts.area].astype(object)
    return outbreak.ids[outbreak.farms.first_flock]


class _Tables:
    """One reading as tables, in steps and numbers that both readings share.

    The column `farm` says whom a row is about, and `step` says when.
    """

    def __init__(self, reading: Reading, place: Ints, farm: Ints, shift: int, shared: Window) -> None:
        self.reading = reading
        self.known = reading.outbreak.known_by(reading.today)
        self.place = place
        self.farm = farm
        self.shift = shift
        self.shared = shared
        """The steps that both readings cover."""

    def cases(self) -> pd.DataFrame:
        """Only recorded times count. One that was worked out from another would change with the latent period."""
        known = self.known
        times = {
            "step": self.reading.outbreak.found,
            "infected": known.infected if known.infections_recorded else None,
            "onset": known.onset if known.onsets_recorded else None,
            "detected": known.detected,
            "earliest": known.earliest,
            "latest": known.latest,
        }
        table = pd.DataFrame({"who": self.place, "farm": self.farm})
        for name, steps in times.items():
            table[name] = np.nan if steps is None else steps + self.shift
        if known.undated is not None:  # Their times are only the record's end.
            table.loc[known.undated, ["step", "latest"]] = np.nan
        return self._told_apart(table[self.reading.outbreak.found <= self.reading.today])

    def removals(self) -> pd.DataFrame:
        table = pd.DataFrame({"who": self.place, "farm": self.farm, "step": self.known.culled + self.shift})
        return self._told_apart(table.dropna())

    def _told_apart(self, table: pd.DataFrame) -> pd.DataFrame:
        """Those who are only counted differ by their times alone, so that a late count corrects none of the others."""
        return table.assign(who=table["step"]) if self.reading.outbreak.has_only_counts else table

    def tests(self) -> pd.DataFrame:
        who, step, positive = self.known.tests or (np.zeros(0, int),) * 3
        return pd.DataFrame({"farm": self.farm[who], "step": step + self.shift, "positive": positive * 1})

    def arrivals(self) -> pd.DataFrame:
        who, first, last = self.known.absences or (np.zeros(0, int),) * 3
        table = pd.DataFrame(
            {
                "farm": np.tile(self.farm[who], 2),
                "step": np.append(first, last + 1.0) + self.shift,
                "arrives": np.repeat([0, 1], len(who)),
            }
        )
        return table[np.isfinite(table["step"])]

    def contacts(self) -> pd.DataFrame:
        """A contact's end counts only as far as both readings go, so that it is no correction when it comes."""
        tables = [pd.DataFrame(0, index=[], columns=["network", "farm", "target", "step", "last", "weight"])]
        for number, name in enumerate(sorted(self.reading.networks)):
            edges = self.reading.networks[name]
            edges = edges.take(edges.first <= self.reading.today)
            columns = {
                "network": number,
                "farm": self.farm[edges.source],
                "target": self.farm[edges.target],
                "step": edges.first + self.shift,
                "last": np.minimum(edges.last + self.shift, self.shared.last),
                "weight": edges.weight,
            }
            tables.append(pd.DataFrame(columns).drop_duplicates())  # each flock of a farm has its contacts
        return pd.concat(tables[1:] or tables)

    def timed_values(self) -> pd.DataFrame:
        rows = pd.DataFrame({"name": "", "farm": 0, "step": 0, "value": 0.0}, index=[])
        tables = [
            pd.DataFrame(
                {
                    "name": series.name,
                    "farm": np.where(series.who == EVERYONE, EVERYONE, self.farm[series.who]),
                    "step": series.step + self.shift,
                    "value": series.value,
                }
            ).drop_duplicates()
            for series in self.known.series
        ]
        return pd.concat(tables) if tables else rows

    def closed_steps(self) -> pd.DataFrame:
        steps = np.arange(self.shared.first, self.shared.last + 1)
        return pd.DataFrame({"farm": EVERYONE, "closed": steps[self.known.is_closed(steps - self.shift)]})


_TABLES: dict[Entry, tuple[Callable[[_Tables], pd.DataFrame], list[str]]] = {
    Entry.CASE: (_Tables.cases, ["who", "farm"]),
    Entry.REMOVAL: (_Tables.removals, ["who", "farm"]),
    Entry.TEST: (_Tables.tests, ["farm", "step"]),
    Entry.ARRIVAL: (_Tables.arrivals, ["farm", "step", "arrives"]),
    Entry.CONTACT: (_Tables.contacts, ["network", "farm", "target", "step"]),
    Entry.TIMED_VALUE: (_Tables.timed_values, ["name", "farm", "step"]),
    Entry.CLOSED_STEP: (_Tables.closed_steps, ["farm", "closed"]),
}
"""For each kind of row, its table, and the columns that say which row it is. A change in any other corrects it."""


def _compare(
    entry: Entry, then: pd.DataFrame, now: pd.DataFrame, keys: list[str], ids: np.ndarray, until: int
) -> list[ChangedRows]:
    """The changes between two tables. A new row counts as backdated if its step is by `until`."""
    values = [column for column in now.columns if column not in keys]

    def numbered(table: pd.DataFrame) -> pd.DataFrame:
        """Rows that share their keys are paired in order."""
        table = table.astype({column: float for column in table.columns if column != "name"})
        table = table.sort_values([*keys, *values]).reset_index(drop=True)
        return table.assign(copy=table.groupby(keys).cumcount())

    both = numbered(then).merge(
        numbered(now), "outer", [*keys, "copy"], suffixes=("_then", ""), indicator="side"
    )
    old, new = both[[f"{column}_then" for column in values]].to_numpy(float), both[values].to_numpy(float)
    differs = ~((old == new) | (np.isnan(old) & np.isnan(new))).all(axis=1)
    by_edit = {
        Edit.NEW: both[both["side"] == "right_only"],
        Edit.CORRECTED: both[(both["side"] == "both") & differs],
        Edit.REMOVED: both[both["side"] == "left_only"],
    }
    changes = []
    for edit, rows in by_edit.items():
        if len(rows):
            farms = np.unique(rows["farm"][rows["farm"] != EVERYONE]).astype(np.int64)
            is_dated = edit is Edit.NEW and "step" in rows
            n_backdated = int(rows["step"].between(-np.inf, until, "right").sum()) if is_dated else 0
            names = tuple(dict.fromkeys(map(str, ids[farms])))
            changes.append(ChangedRows(entry, edit, len(rows), names, n_backdated))
    return changes


def _column_differs(earlier: Outbreak, later: Outbreak, match: Match, name: str) -> Bools:
    """Whether each of the later record's individuals had another value of a covariate, if both have that column."""
    then, now = (match_name(name, each.covariates.columns) for each in (earlier, later))
    if then is None or now is None:
        return np.zeros(len(later), bool)
    old = earlier.covariates[then].astype(object).to_numpy()[match.earlier_place]
    new = later.covariates[now].astype(object).to_numpy()
    old, new = (np.where(pd.isna(values), None, values) for values in (old, new))  # type: ignore[call-overload]
    return match.is_shared & (old != new)
