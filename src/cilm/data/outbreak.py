"""The outbreak: who is where, and what was recorded of each."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.description import as_html, describe
from cilm.data.export import as_frame, tests_as_frame
from cilm.data.history import History
from cilm.data.host import Host, words_for
from cilm.data.location import Location, as_geojson
from cilm.data.populations import Populations
from cilm.data.presence import Absences
from cilm.data.screening import Screening
from cilm.data.series import EVERYONE, Series
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError, unknown
from cilm.runtime.limits import MAX_STEPS
from cilm.runtime.notices import Rows
from cilm.text.names import candidates, match
from cilm.text.wording import SHOWN, counted, ids_phrase, rows_phrase

_TIMES = ("infected", "onset", "culled", "detected", "earliest", "latest")


class Window(NamedTuple):
    """The steps that are scored, both ends included."""

    first: int
    last: int

    @property
    def steps(self) -> Ints:
        return np.arange(self.first, self.last + 1)

    def holds(self, steps: Floats) -> Bools:
        return (steps >= self.first) & (steps <= self.last)

    def count_each(self, times: Floats) -> Ints:
        """How many of the times fall at each step."""
        within = times[self.holds(times)] - self.first
        return np.bincount(within.astype(np.int64), minlength=len(self.steps))


@dataclass(frozen=True, eq=False, repr=False)
class Outbreak:
    """A population and its event times, as `read_outbreak` returns it.

    Times are whole steps held as floats, with NaN for never. An event at step t takes effect from t + 1.
    With detections, tests or bounds, `infected` and `onset` hold only what was recorded, and NaN is unknown.
    """

    positions: Floats | None
    """Planar coordinates, one row of (x, y) for each individual. None for data on networks alone."""
    infected: Floats
    onset: Floats
    culled: Floats
    """The recorded removals, before `period` is applied."""
    ids: np.ndarray
    """Text that names each individual: the id column, or else its place in the table counted from 1."""
    covariates: pd.DataFrame
    latent: int | None = 0
    """Steps from infection to onset. None when both were recorded."""
    period: int | None = None
    calendar: Calendar = field(default_factory=Calendar)
    distance_unit: str | None = None
    last_survey: int | None = None
    rows: Ints | None = None
    """Each individual's row in its file, as a spreadsheet numbers them."""
    warnings: tuple[str, ...] = ()
    """What was skipped, rounded or converted in reading."""
    guessed: str = ""
    """The columns that were found by their names, written as options."""
    scale: float = 1.0
    """What the file's positions were multiplied by."""
    from_onsets: bool = False
    """Whether the infections were worked out from the onsets, and so are known only once they have shown."""
    survey_steps: Ints | None = None
    coarse_times: bool = False
    """Whether the times were recorded more coarsely than the step, as months are in steps of a day."""
    detected: Floats | None = None
    """When each case was noticed. None if there is no such column."""
    earliest: Floats | None = None
    latest: Floats | None = None
    """Bounds on each infection, from tracing."""
    tests: Screening | None = None
    """The results of tests, and of surveys."""
    partial: bool = False
    """Whether the record cannot be taken as exact. Surveys alone can be, by their first positives."""
    both_recorded: bool = False
    """Whether infections and onsets each had a column."""
    absences: Absences | None = None
    """The gaps between spells of presence."""
    series: tuple[Series, ...] = ()
    """The covariates that change in time."""
    location: Location | None = None
    """The positions as the user gave them."""
    left_out: np.ndarray | None = None
    """The ids of those whom the user chose to leave out."""
    populations: Populations | None = None
    """If it is made of separate ones."""
    host: str | None = None
    """What the individuals are: 'farms', 'plants', 'animals' or 'people'."""
    backdated: bool = False
    """Whether every time counts as known from the step that it names, even before its case was found.

    Earlier versions fitted in that way, so the fits that they saved are read with this set.
    """
    reports_declined: bool = False
    """Whether the user said that no column holds detections, so that none is taken for dates of report."""
    undated: Bools | None = None
    """The cases whose time is not known. Their `latest` times say only that they came by the record's end."""

    def __post_init__(self) -> None:
        for name in ("positions", *_TIMES):
            if getattr(self, name) is not None:
                values = np.array(getattr(self, name), dtype=float, order="C")
                values.flags.writeable = False
                object.__setattr__(self, name, values)

    def __len__(self) -> int:
        return len(self.infected)

    @property
    def words(self) -> Host:
        return words_for(self.host)

    @cached_property
    def removed(self) -> Floats:
        """The earlier of `onset + period` and the recorded removal."""
        if self.period is None:
            return self.culled
        removed = np.fmin(self.onset + self.period, self.culled)
        removed.flags.writeable = False
        return removed

    @cached_property
    def history(self) -> History:
        """The course of the epidemic, if the record is taken as exact."""
        return History(self.infected, self.onset, self.removed, self.absences)

    @property
    def infections_recorded(self) -> bool:
        """Whether `infected` comes from a column, and was not worked out from onsets or surveys."""
        return self.partial or not (self.from_onsets or self.survey_steps is not None)

    @property
    def infections_dated(self) -> bool:
        """Whether that column is the whole record of infection, so that no case's time is hidden."""
        return self.infections_recorded and not self.partial

    @property
    def onsets_recorded(self) -> bool:
        return self.from_onsets or self.both_recorded or self.latent is None

    @property
    def steps_until_shown(self) -> int:
        """The steps that pass before an infection enters a record of onsets. It is 0 for any other record."""
        return (self.latent or 0) if self.from_onsets else 0

    @cached_property
    def found(self) -> Floats:
        """The step at which each one became known as a case, with NaN for those that never did.

        That is its detection or its first positive result. Its onset, its infection and its bounds from
        tracing were learned only then, however much earlier they are dated.
        """
        if not self.partial:
            return self.onset if self.from_onsets else self.infected
        if self.backdated:
            return self.case_times
        confirmed = self._confirmed
        return np.where(np.isnan(confirmed), self._found_unconfirmed, confirmed)

    @property
    def _confirmed(self) -> Floats:
        """The step of each one's detection or first positive result, whichever came first."""
        blank = np.full(len(self), np.nan)
        positives = blank if self.tests is None else self.tests.first_positive(len(self))
        return np.fmin(positives, blank if self.detected is None else self.detected)

    @property
    def _found_unconfirmed(self) -> Floats:
        """When a case with no detection or positive result is taken to have become known."""
        if self.detected is None and self.tests is None and not self.from_onsets:
            # The times of infection are then the list of cases, and to hold one back would say that it escaped.
            return self.case_times
        shown = np.where(np.isnan(self.onset) | (not self.onsets_recorded), self.case_times, self.onset)
        if self.detected is None:
            return shown
        # A blank detection says that the case had not been noticed before its removal.
        return np.where(self.culled > shown, self.culled, shown)

    @cached_property
    def case_times(self) -> Floats:
        """The infections if the record gives them, and otherwise the first time that it has for each case.

        This is hindsight: an onset can be well before the step at which the case was `found`.
        """
        if not self.partial:
            return self.infected
        times = (self.infected, self.onset, self.latest, self._confirmed)
        return np.fmin.reduce([each for each in times if each is not None])

    def known_by(self, today: int) -> "Outbreak":
        """The record as it stood at the end of a step, without anything that was learned later."""
        times = {name: getattr(self, name) for name in _TIMES if getattr(self, name) is not None}
        known: dict[str, Any] = {
            name: np.where(self._learned(name) <= today, steps, np.nan) for name, steps in times.items()
        }
        if self.tests is not None:
            known["tests"] = self.tests.take(self.tests.step <= today)
        if self.survey_steps is not None:
            made = known["survey_steps"] = self.survey_steps[self.survey_steps <= today]
            known["last_survey"] = int(made[-1]) if len(made) else None
        if self.absences is not None:
            known["absences"] = self.absences.known_by(today)
        return replace(self, series=tuple(each.take(each.step <= today) for each in self.series), **known)

    def _learned(self, name: str) -> Floats:
        """The step at which each of the times in one column became known."""
        times = getattr(self, name)
        if name in ("culled", "detected") or (self.partial and self.backdated):
            return times
        if not self.partial:  # a time that was worked out from another is known when that one is
            is_derived = self.from_onsets if name == "infected" else not self.onsets_recorded
            return self.found if is_derived else times
        # One who was never found can still have an earliest time, and nothing dates it. If it were known sooner
        # than those of the cases to come, it would tell the two apart. So it waits for the last of them.
        last_found = np.fmax.reduce(self.found, initial=-np.inf)
        return np.maximum(times, np.where(np.isnan(self.found), last_found, self.found))

    def take(self, who: Ints) -> "Outbreak":
        """Some of its individuals, given as rising places."""
        places = np.full(len(self) + 1, -2)
        places[who], places[EVERYONE] = np.arange(len(who)), EVERYONE

        def theirs(rows: Any) -> Any:
            return rows and rows._replace(who=places[rows.who]).take(places[rows.who] >= EVERYONE)

        own = {name: getattr(self, name) for name in (*_TIMES, "positions", "ids", "rows", "undated")}
        return replace(
            self,
            **{name: values[who] for name, values in own.items() if values is not None},
            covariates=self.covariates.iloc[who].reset_index(drop=True),
            location=self.location and self.location.take(who),
            populations=self.populations and self.populations.take(who),
            tests=theirs(self.tests),
            absences=theirs(self.absences),
            series=tuple(map(theirs, self.series)),
        )

    def coordinates(self, needed_by: str) -> Floats:
        """The positions, with any separate populations side by side, or an error that says what needed them."""
        if self.positions is None:
            raise InputError(f"{needed_by} needs positions. Name their columns with --x and --y.")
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
        return self.infected <= self.populations.extremes(self.onset)[0][self.populations.labels]

    def column(self, name: str) -> pd.Series:
        """A covariate, whatever the case or stray spaces in its name."""
        found = match(name, self.covariates.columns)
        if found is None:
            raise unknown("column", name, self.covariates.columns)
        return self.covariates[found]

    def name(self, individuals: Sequence[int] | Ints) -> str:
        """Individuals as a message names them, such as 'rows 4 and 9', with their ids if they have any."""
        total, shown = len(individuals), np.asarray(individuals, np.int64)[:SHOWN]
        rows = shown + 1 if self.rows is None else self.rows[shown]
        ids = [str(self.ids[place]) for place in shown]
        if ids == [str(place + 1) for place in shown] and not candidates("id", self.covariates.columns):
            return rows_phrase(rows, total)
        return f"{rows_phrase(rows, total)} ({ids_phrase(ids, total)})"

    def rows_of(self, individuals: Sequence[int] | Ints) -> Rows:
        """The rows of the main table that hold some individuals, for a notice to point to."""
        places = np.asarray(individuals, np.int64)
        return Rows.of("", places + 1 if self.rows is None else self.rows[places])

    def window(self, window: Any = None, hidden: bool = False) -> Window:
        """Check a pair of times, or 'a:b', and turn it into steps. A `Window` is in steps already.

        The default runs from the step after the first onset to the last infection or survey.
        With `hidden` times, it runs from the first detection, or the step after the first survey, to the
        last record of a case or test. An end that is left out, as in '30:' or (30, None), takes its default.
        """
        if isinstance(window, Window):
            first, last = int(window.first), int(window.last)
        else:
            start, end = window_ends(window)
            hidden |= self.partial
            first = self._default_first(hidden) if start is None else self.calendar.to_step(start)
            last = self._default_last(hidden) if end is None else self.calendar.to_step(end)
        if first > last and window is None and hidden:
            raise InputError(
                f"The window is empty: nothing is recorded after {self.calendar.label(last)}, when the record "
                "starts. Check the times and --step, or give --window."
            )
        if first > last and window is None:
            raise InputError(
                f"The window is empty: nobody is infected after the first onset, at "
                f"{self.calendar.label(first - 1)}. Check that the column holds times, and check "
                "--latent and --step. Or give --window."
            )
        if first > last:
            raise InputError(
                f"The window {self.calendar.span(first, last)} is empty, as it ends before it starts. "
                f"Give --window as FIRST:LAST. {self.when_cases_came()}"
            )
        if last - first >= MAX_STEPS:
            raise InputError(
                f"The window {self.calendar.span(first, last)} has {last - first + 1:,} steps, past the limit of "
                f"{MAX_STEPS:,}. Give a shorter --window or a longer --step."
            )
        return Window(first, last)

    def _default_first(self, hidden: bool) -> int:
        starts: list[np.ndarray] = [] if self.detected is None else [self.detected]
        starts += [self.survey_steps + 1.0] if hidden and self.survey_steps is not None else []
        if self.partial and np.isnan(np.concatenate([[np.nan], *starts])).all():
            starts = [self.case_times + 1]
        if starts:
            return int(self._recorded(np.concatenate(starts), "is found").min())
        return int(self._recorded(self.onset, "becomes infectious").min()) + 1

    def _default_last(self, hidden: bool) -> int:
        if hidden:
            onsets = self.onset if self.onsets_recorded else None
            times = (self.found, onsets, self.detected, None if self.tests is None else self.tests.step)
            return int(self._recorded(np.concatenate([x for x in times if x is not None]), "is found").max())
        if self.last_survey is not None:
            return self.last_survey
        return int(self._recorded(self.infected, "is infected").max())

    def _recorded(self, steps: Floats, event: str) -> Floats:
        if np.isnan(steps).all():
            columns = "the columns of times and results" if self.partial else "--infected, --onset"
            raise InputError(
                f"Nobody {event} in this outbreak: it has no cases, so there is nothing to fit. Check {columns} "
                "and --never. To simulate an outbreak, give --window."
            )
        return steps[~np.isnan(steps)]

    def when_cases_came(self) -> str:
        """A sentence that gives the times of the first and the last case."""
        if np.isnan(times := self.found if self.partial else self.infected).all():
            return "No infection is recorded."
        span = self.calendar.span(np.nanmin(times), np.nanmax(times))
        return f"{'Cases were found' if self.partial else 'Infections run'} from {span}."

    def unobserved(self, window: Window, *, hidden: bool = False) -> str | None:
        """Why some steps of a window could record no infection, if that is so and a fit does not allow for it.

        One with `hidden` times allows for the gaps between surveys.
        """
        if self.survey_steps is not None and not self.partial:
            if hidden:
                return None
            if self.populations is not None and self.tests is not None:
                return self._unsurveyed(window, self.populations, self.tests)
            between = Window(max(window.first, self.survey_steps[0]), min(window.last, self.survey_steps[-1]))
            if missing := len(np.setdiff1d(between.steps, self.survey_steps)):
                return f"no survey was made in {missing:,} of the {counted(len(window.steps), self.calendar.unit)}"
        elif self.coarse_times:
            return f"the times were recorded more coarsely than the step of {self.calendar.length}"
        return None

    def _unsurveyed(self, window: Window, populations: Populations, tests: Screening) -> str | None:
        """As `unobserved`, from each population's own first survey, and while any of it is there."""
        made = np.unique(np.column_stack([populations.labels[tests.who], tests.step]), axis=0)
        for number, members in enumerate(populations.members()):
            own = made[slice(*np.searchsorted(made[:, 0], [number, number + 1])), 1]
            first = max(window.first, own[0] if len(own) else window.first)
            steps = np.setdiff1d(Window(first, min(window.last, int(tests.step.max()))).steps, own)
            if self.absences is not None:
                _, start, end = self.absences.cut(members, *np.outer(window, np.ones(len(members))))
                steps = steps[
                    np.searchsorted(np.sort(start), steps, "right") > np.searchsorted(np.sort(end), steps)
                ]
            if len(steps):
                total = counted(len(window.steps), self.calendar.unit)
                return f"no survey was made of {populations.name(number)} in {len(steps):,} of the {total}"
        return None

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
        """
        return as_frame(self)

    def tests_frame(self) -> pd.DataFrame:
        """The results of tests and surveys, as `tests=` reads them: id, time, and 1 for positive or else 0."""
        return tests_as_frame(self)

    def to_geojson(self, table: pd.DataFrame) -> str:
        """A table of results by `id`, such as a forecast's `risk`, as points in longitude and latitude."""
        return as_geojson(table, self).decode()

    def __repr__(self) -> str:
        return f"<Outbreak: {self.describe()}>"

    def _repr_html_(self) -> str:
        return as_html(self, self.take(np.arange(min(len(self), 5))).to_frame())


def window_ends(window: Any) -> tuple[Any, Any]:
    """The two times of a window as the user gave it, with None for one left out."""
    if window is None:
        return None, None
    ends = window
    if isinstance(window, str):
        ends = re.split(r"\.\.| to ", window)
        parts = window.split(":")
        if len(ends) == 1 and len(parts) % 2 == 0:
            # Times of day have colons too, so split at the middle one.
            ends = [":".join(parts[: len(parts) // 2]), ":".join(parts[len(parts) // 2 :])]
        ends = [end.strip() or None for end in ends]
    try:
        first, last = ends
    except (TypeError, ValueError):
        raise InputError(
            f"--window needs a first and a last time, such as 30:50 or 2001-03-01:2001-03-21, not {window!r}."
        ) from None
    return first, last
