"""The window of steps that a likelihood scores: as the user writes it, its default, and its unobserved steps."""

import re
from typing import Any, NamedTuple

import numpy as np

from cilm.data.known_by import when_found
from cilm.data.populations import Populations
from cilm.data.record import OutbreakRecord
from cilm.data.screening import Screening
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.limits import MAX_STEPS
from cilm.text.wording import counted


class Window(NamedTuple):
    """The steps that are scored, both ends included."""

    first: int
    last: int

    @property
    def steps(self) -> Ints:
        return np.arange(self.first, self.last + 1)

    def holds(self, steps: Floats) -> Bools:
        """Whether each of some steps lies within it. NaN does not."""
        return (steps >= self.first) & (steps <= self.last)

    def count_each(self, times: Floats) -> Ints:
        """How many of the times fall at each of its steps."""
        within = times[self.holds(times)] - self.first
        return np.bincount(within.astype(np.int64), minlength=len(self.steps))


def window_ends(window: Any) -> tuple[Any, Any]:
    """The two times of a window as the user gave it, with None for one that was left out."""
    if window is None:
        return None, None
    ends = _split_in_two(window) if isinstance(window, str) else window
    try:
        first, last = ends
    except (TypeError, ValueError):
        raise InputError(
            f"--window needs a first and a last time, such as 30:50 or 2001-03-01:2001-03-21, not {window!r}.",
            code="invalid-window",
            options={"window": None},
        ) from None
    return first, last


def _split_in_two(text: str) -> list[str | None]:
    """The ends of '30:50', '30..50' or '30 to 50'. Any other text gives more or fewer than two."""
    ends = re.split(r"\.\.| to ", text)
    parts = text.split(":")
    if len(ends) == 1 and len(parts) % 2 == 0:
        # Times of day have colons too, so split at the middle one.
        middle = len(parts) // 2
        ends = [":".join(parts[:middle]), ":".join(parts[middle:])]
    return [end.strip() or None for end in ends]


def window_in_steps(record: OutbreakRecord, window: Any, hidden: bool) -> Window:
    """Check a window as the user gave it, and turn it into steps. `Outbreak.window` describes the defaults."""
    if isinstance(window, Window):
        first, last = int(window.first), int(window.last)
    else:
        start, end = window_ends(window)
        hidden = hidden or record.partial
        first = _default_first(record, hidden) if start is None else record.calendar.to_step(start)
        last = _default_last(record, hidden) if end is None else record.calendar.to_step(end)

    if first > last and window is None:
        raise _empty_by_default(record, first, last, hidden)
    if first > last:
        raise InputError(
            f"The window {record.calendar.span(first, last)} is empty, as it ends before it starts.",
            f"Give --window as FIRST:LAST. {when_cases_came(record)}",
            code="empty-window",
            options={"window": None},
        )
    if last - first >= MAX_STEPS:
        raise InputError(
            f"The window {record.calendar.span(first, last)} has {last - first + 1:,} steps, past the limit of "
            f"{MAX_STEPS:,}.",
            "Give a shorter --window or a longer --step.",
            code="too-many-steps",
            options={"window": None, "step": None},
        )
    if record.flocks is not None:
        record.flocks.check_reaches(first, record.calendar)
    return Window(first, last)


def _empty_by_default(record: OutbreakRecord, first: int, last: int, hidden: bool) -> InputError:
    """The error for a record so short that the default window ends before it starts."""
    label = record.calendar.label
    if hidden:
        return InputError(
            f"The window is empty: nothing is recorded after {label(last)}, when the record starts.",
            "Check the times and --step, or give --window.",
            code="empty-window",
            options={"step": None, "window": None},
        )
    return InputError(
        f"The window is empty: nobody is infected after the first onset, at {label(first - 1)}.",
        "Check that the column holds times, and check --latent and --step. Or give --window.",
        code="empty-window",
        options={"latent": None, "step": None, "window": None},
    )


def _default_first(record: OutbreakRecord, hidden: bool) -> int:
    """The first detection, or else the step after the first survey, the first case or the first onset."""
    starts: list[np.ndarray] = []
    if record.detected is not None:
        starts.append(record.detected)
    if hidden and record.survey_steps is not None:
        starts.append(record.survey_steps + 1.0)
    if record.partial and all(np.isnan(steps).all() for steps in starts):
        starts = [record.case_times + 1]
    if starts:
        return int(_at_least_one(record, np.concatenate(starts), "is found").min())
    return int(_at_least_one(record, record.onset, "becomes infectious").min()) + 1


def _default_last(record: OutbreakRecord, hidden: bool) -> int:
    """With hidden times, the last record of a case or a test. Otherwise the last survey or infection."""
    if hidden:
        times: list[np.ndarray] = [when_found(record)]
        if record.onsets_recorded:
            times.append(record.onset)
        if record.detected is not None:
            times.append(record.detected)
        if record.tests is not None:
            times.append(record.tests.step)
        return int(_at_least_one(record, np.concatenate(times), "is found").max())
    if record.last_survey is not None:
        return record.last_survey
    return int(_at_least_one(record, record.infected, "is infected").max())


def _at_least_one(record: OutbreakRecord, steps: Floats, event: str) -> Floats:
    """The steps that are not NaN. If there are none, the error says that "Nobody `event`"."""
    if not np.isnan(steps).all():
        return steps[~np.isnan(steps)]
    options = {"never": None, "window": None}
    columns = "the columns of times and results"
    if not record.partial:
        options |= {"infected": None, "onset": None}
        columns = "--infected, --onset"
    raise InputError(
        f"Nobody {event} in this outbreak: it has no cases, so there is nothing to fit.",
        f"Check {columns} and --never. To simulate an outbreak, give --window.",
        code="no-cases",
        options=options,
    )


def when_cases_came(record: OutbreakRecord) -> str:
    """A sentence that gives the times of the first and the last case, to help in choosing a window."""
    times = when_found(record) if record.partial else record.infected
    if np.isnan(times).all():
        return "No infection is recorded."
    span = record.calendar.span(np.nanmin(times), np.nanmax(times))
    return f"Cases were found from {span}." if record.partial else f"Infections run from {span}."


def why_unobserved(record: OutbreakRecord, window: Window, hidden: bool) -> str | None:
    """A clause on why some steps of a window could record no infection, or None. See `Outbreak.unobserved`."""
    if record.survey_steps is None or record.partial:
        if record.coarse_times:
            return f"the times were recorded more coarsely than the step of {record.calendar.length}"
        return None
    if hidden:
        return None
    if record.populations is not None and record.tests is not None:
        return _unsurveyed_population(record, window, record.populations, record.tests)
    between = Window(max(window.first, record.survey_steps[0]), min(window.last, record.survey_steps[-1]))
    n_missing = len(np.setdiff1d(between.steps, record.survey_steps))
    if not n_missing:
        return None
    return f"no survey was made in {n_missing:,} of the {counted(len(window.steps), record.calendar.unit)}"


def _unsurveyed_population(
    record: OutbreakRecord, window: Window, populations: Populations, tests: Screening
) -> str | None:
    """A clause on the first population that has a step with no survey.

    A step counts only from that population's own first survey, and while any of its members is there.
    """
    # A row of (population, step) for each survey, in that order.
    surveys = np.unique(np.column_stack([populations.labels[tests.who], tests.step]), axis=0)
    for number, members in enumerate(populations.members()):
        start, stop = np.searchsorted(surveys[:, 0], [number, number + 1])
        surveyed = surveys[start:stop, 1]
        first = max(window.first, surveyed[0]) if len(surveyed) else window.first
        last = min(window.last, int(tests.step.max()))
        missing = np.setdiff1d(Window(first, last).steps, surveyed)
        missing = missing[_is_anyone_there(record, members, window, missing)]
        if len(missing):
            total = counted(len(window.steps), record.calendar.unit)
            return f"no survey was made of {populations.name(number)} in {len(missing):,} of the {total}"
    return None


def _is_anyone_there(record: OutbreakRecord, members: Ints, window: Window, steps: Ints) -> Bools:
    """Whether any of some individuals is present, at each of some steps of a window."""
    if record.absences is None:
        return np.ones(len(steps), bool)
    first = np.full(len(members), float(window.first))
    last = np.full(len(members), float(window.last))
    _, starts, ends = record.absences.cut(members, first, last)
    n_begun = np.searchsorted(np.sort(starts), steps, "right")
    n_ended = np.searchsorted(np.sort(ends), steps)
    return n_begun > n_ended
