"""The outbreak: who is where, and what was recorded of each. Its fields are in `record.py`."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from cilm.data.description import as_html, describe
from cilm.data.export import as_frame, tests_as_frame
from cilm.data.farms import Farms
from cilm.data.hosts import NO_ROW
from cilm.data.known_by import as_known_by, when_found
from cilm.data.location import as_geojson
from cilm.data.presence import Absences
from cilm.data.record import TIME_FIELDS, OutbreakRecord
from cilm.data.screening import Screening
from cilm.data.series import EVERYONE, Series
from cilm.data.window import Window, why_unobserved, window_in_steps
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError, unknown
from cilm.runtime.notices import Rows
from cilm.text.names import candidates, match
from cilm.text.wording import SHOWN, ids_phrase, rows_phrase, some

_ARRAYS_BY_INDIVIDUAL = (*TIME_FIELDS, "positions", "ids", "rows", "undated", "confirmed_late")
"""The fields that are arrays with one row for each individual, or None."""

_NOT_KEPT = -2
"""Stands for the new place of an individual who is left out. It differs from `EVERYONE`."""

_ROWS_IN_NOTEBOOK = 5

_Listed = TypeVar("_Listed", Screening, Absences, Series)


@dataclass(frozen=True, eq=False, repr=False)
class Outbreak(OutbreakRecord):
    """A population and its event times, as `read_outbreak` returns it.

    Times are whole steps held as floats, with NaN for never. An event at step t takes effect from t + 1.
    With detections, tests or bounds, `infected` and `onset` hold only what was recorded, and NaN is unknown.
    """

    @cached_property
    def found(self) -> Floats:
        """The step at which each individual became known as a case, with NaN for those that never did.

        That is its detection or its first positive result. Its onset, its infection and its bounds from
        tracing were learned only then, however much earlier they are dated.
        """
        return when_found(self)

    @cached_property
    def farms(self) -> Farms:
        """The individuals grouped as users know them. Tables, maps and counts of the population go by these."""
        return Farms.in_record(self)

    @property
    def by_farm(self) -> "Outbreak":
        """The outbreak with one individual for each farm, for whatever the user gives or is told by farm.

        A farm has the times of its first flock that was a case, or else of its last. Without clean restocking, this
        is the outbreak itself.
        """
        return self if self.flocks is None else self._one_flock_each

    @cached_property
    def _one_flock_each(self) -> "Outbreak":
        assert self.flocks is not None
        chosen = self.farms.latest_flock(np.inf)
        first_cases = self.farms.one_each(np.flatnonzero(np.isfinite(self.case_times)))
        chosen[self.farms.of[first_cases]] = first_cases
        return replace(self.take(chosen), flocks=None, absences=self.flocks.absences_of_farms())

    @property
    def n_hosts(self) -> int:
        """The size of the population. A farm's flocks count once, and a placed individual for all it stands for."""
        return self.farms.size if self.hosts is None else self.hosts.total

    @cached_property
    def is_thinned(self) -> bool:
        """Whether the hosts of a map were too many to place, so that one individual stands for several."""
        return self.hosts is not None and self.hosts.is_thinned

    @property
    def has_only_counts(self) -> bool:
        """Whether the record says how many were sick in each area, so that nobody has a real id."""
        return self.hosts is not None and not self.hosts.is_listed.any()

    @property
    def has_placed(self) -> bool:
        """Whether anyone's position was invented, from a map of hosts."""
        return self.hosts is not None and bool(self.hosts.is_placed.any())

    @property
    def stands_for(self) -> Floats:
        """How many hosts each individual stands for, which is 1 unless the outbreak `is_thinned`."""
        return np.ones(len(self)) if self.hosts is None else self.hosts.stands_for

    def is_there(self, step: int) -> Bools:
        """Whether each individual is there to be visited at the end of a step: present, and not gone by then."""
        is_there = ~(self.culled <= step) & np.isnan(self.departed(step))
        if self.absences is not None:
            is_there &= ~self.absences.absent(np.arange(len(self)), step)
        return is_there

    def known_by(self, today: int) -> "Outbreak":
        """The record as it stood at the end of a step, without anything that was learned later."""
        return as_known_by(self, self.found, today)

    def take(self, who: Ints) -> "Outbreak":
        """The outbreak among some of its individuals, whose places are given in rising order."""
        new_places = np.full(len(self) + 1, _NOT_KEPT)
        new_places[who] = np.arange(len(who))
        new_places[EVERYONE] = EVERYONE  # the extra, last element

        kept: dict[str, Any] = {
            "covariates": self.covariates.iloc[who].reset_index(drop=True),
            "series": tuple(_renumbered(series, new_places) for series in self.series),
        }
        for name in _ARRAYS_BY_INDIVIDUAL:
            if (values := getattr(self, name)) is not None:
                kept[name] = values[who]
        if self.location is not None:
            kept["location"] = self.location.take(who)
        if self.populations is not None:
            kept["populations"] = self.populations.take(who)
        if self.flocks is not None:
            kept["flocks"] = self.flocks.take(who)
        if self.hosts is not None:
            kept["hosts"] = self.hosts.take(who)
        if self.tests is not None:
            kept["tests"] = _renumbered(self.tests, new_places)
        if self.absences is not None:
            kept["absences"] = _renumbered(self.absences, new_places)
        return replace(self, **kept)

    def own_rows(self) -> "Outbreak":
        """The outbreak without the hosts that come from a map alone. Those are last, so no other's place changes."""
        if self.hosts is None:
            return self
        return self.take(np.flatnonzero(np.asarray(self.rows) != NO_ROW))

    def with_unrecorded(self, n_new: int) -> "Outbreak":
        """The outbreak with more individuals at its end, who have no row, times or covariates.

        They have the id and the position of the first individual, until the caller gives them their own.
        """
        size = len(self)
        copies = self.take(np.append(np.arange(size), np.zeros(n_new, np.int64)))
        blanks: dict[str, Any] = {"covariates": self.covariates.reindex(range(size + n_new))}
        for name in _ARRAYS_BY_INDIVIDUAL:
            if name not in ("ids", "positions") and (values := getattr(self, name)) is not None:
                blank = {"f": np.nan, "i": NO_ROW, "b": False}[values.dtype.kind]
                blanks[name] = np.append(values, np.full(n_new, blank))
        return replace(copies, **blanks, tests=self.tests, absences=self.absences, series=self.series)

    def coordinates(self, needed_by: str) -> Floats:
        """The positions, with any separate populations side by side.

        If there are none, the error says that they were `needed_by` something, such as "The kernel".
        """
        if self.positions is None:
            raise InputError(
                f"{needed_by} needs positions.",
                "Name their columns with --x and --y.",
                code="no-positions",
                options={"x": None, "y": None},
            )
        return self.positions if self.populations is None else self._side_by_side

    @cached_property
    def _side_by_side(self) -> Floats:
        assert self.populations is not None and self.positions is not None
        return self.populations.side_by_side(self.positions)

    @property
    def introduced(self) -> Bools:
        """The first cases of each separate population: those infected by the time of its first onset."""
        if self.populations is None:
            return np.zeros(len(self), bool)
        first_onset, _ = self.populations.extremes(self.onset)
        return self.infected <= first_onset[self.populations.labels]

    def column(self, name: str) -> pd.Series:
        """A covariate, whatever the case or stray spaces in its name."""
        found = match(name, self.covariates.columns)
        if found is None:
            raise unknown("column", name, self.covariates.columns)
        return self.covariates[found]

    def name(self, individuals: Sequence[int] | Ints) -> str:
        """Some individuals as a message names them, such as 'rows 4 and 9', with their ids if they have any.

        A flock is named by its farm, and by its dates unless all of that farm's flocks are meant. A host that was
        placed from a map is named only by its cell or area.
        """
        if self.flocks is not None:
            return self._name_flocks(np.asarray(individuals, np.int64))
        if self.hosts is not None and not self.hosts.is_listed[individuals].all():
            return self._name_with_placed(np.asarray(individuals, np.int64))
        total = len(individuals)
        shown = np.asarray(individuals, np.int64)[:SHOWN]
        rows = rows_phrase(self.rows_of(shown).numbers, total)
        ids = [str(self.ids[place]) for place in shown]
        ids_count_rows = ids == [str(place + 1) for place in shown]
        if ids_count_rows and not candidates("id", self.covariates.columns):
            return rows
        return f"{rows} ({ids_phrase(ids, total)})"

    def _name_with_placed(self, who: Ints) -> str:
        assert self.hosts is not None
        is_listed, areas = self.hosts.is_listed[who], self.hosts.areas
        names = areas.names[np.unique(self.hosts.area[who[~is_listed]])]
        placed = f"the hosts of {areas.noun if len(names) == 1 else areas.noun + 's'} {some(names)}"
        return f"{self.name(who[is_listed])} and {placed}" if is_listed.any() else placed

    def _name_flocks(self, who: Ints) -> str:
        assert self.flocks is not None
        farms = self.farms
        is_named = np.isin(np.arange(len(self)), who)
        is_whole_farm = ~farms.any(~is_named)[farms.of]
        who = who[~is_whole_farm[who] | np.isin(who, farms.first_flock)]
        ids = []
        for flock in who[:SHOWN]:
            dates = "" if is_whole_farm[flock] else self.flocks.dates(flock, self.calendar)
            ids.append(f"{self.ids[flock]} {dates}".strip())
        return f"{rows_phrase(self.rows_of(who).numbers)} ({ids_phrase(ids, len(who))})"

    def rows_of(self, individuals: Sequence[int] | Ints) -> Rows:
        """The rows of the main table that hold some individuals, for a notice to point to."""
        places = np.asarray(individuals, np.int64)
        numbers = places + 1 if self.rows is None else self.rows[places]
        if (
            self.flocks is not None or self.hosts is not None
        ):  # a farm's flocks or an area's hosts share a row
            numbers = pd.unique(numbers[numbers != NO_ROW])
        return Rows("", tuple(numbers.tolist()))

    def window(self, window: Any = None, hidden: bool = False) -> Window:
        """Check a pair of times, or 'a:b', and turn it into steps. A `Window` is in steps already.

        The default runs from the step after the first onset to the last infection or survey.
        With `hidden` times, it runs from the first detection, or the step after the first survey, to the
        last record of a case or test. An end that is left out, as in '30:' or (30, None), takes its default.
        """
        return window_in_steps(self, window, hidden)

    def unobserved(self, window: Window, *, hidden: bool = False) -> str | None:
        """Why some steps of a window could record no infection, if that is so and a fit does not allow for it.

        A fit with `hidden` times allows for the gaps between surveys.
        """
        return why_unobserved(self, window, hidden)

    def describe(
        self, window: Window | None = None, *, hidden: bool = False, uncertain: Collection[str] = ()
    ) -> str:
        """One line on what was understood: individuals, cases, culls, window, periods and units.

        For a model with `hidden` times it counts the cases found, and calls the `uncertain` periods rough.
        """
        return describe(self, window, hidden or self.partial, uncertain)

    def to_frame(self) -> pd.DataFrame:
        """A table of id, x, y, infected, onset and removed, in the user's times, and then the covariates.

        Saved as CSV, it reads back with no option but `step`. A covariate that clashes with those names
        gains the suffix `_original`, unless it is the same. Where a real time could pass for a marker of
        never, a last column `ever_infected` tells the reader that it is not one.

        A record with detections, tests or bounds gives only the times that were recorded: any of infected,
        onset, detected, earliest and latest, and then removed. To read it back, name each of those columns,
        and give `never="none"`, the same `step`, `latent` and `period`, and any `tests=outbreak.tests_frame()`.

        Under clean restocking it has a row for each flock, with its farm's id and the `first` and `last` time of its
        spell. To read it back, give the same table as `present` too, with `restocking="clean"`.

        With a map of hosts, `placed` marks the positions that are invented. If one individual stands for many,
        `stands_for` has their number, and the table does not read back as the same outbreak.
        """
        return as_frame(self)

    def tests_frame(self) -> pd.DataFrame:
        """The results of tests and surveys, as `tests=` reads them: id, time, and 1 for positive or else 0."""
        return tests_as_frame(self)

    def to_geojson(self, table: pd.DataFrame) -> str:
        """A table of results by `id`, such as a forecast's `risk`, as points in longitude and latitude.

        A table of cells or areas gives their polygons.
        """
        return as_geojson(table, self).decode()

    def __repr__(self) -> str:
        return f"<Outbreak: {self.describe()}>"

    def _repr_html_(self) -> str:
        first_rows = self.take(np.arange(min(len(self), _ROWS_IN_NOTEBOOK))).to_frame()
        return as_html(self.describe(), first_rows, self.warnings)


def _renumbered(rows: _Listed, new_places: Ints) -> _Listed:
    """The rows of a list that are about the individuals who are kept, under their new places."""
    who = new_places[rows.who]
    return rows._replace(who=who).take(who != _NOT_KEPT)
