"""What the record says of each individual's hidden history, as it stood on some step.

`Evidence` is all that a fit with hidden times takes from the record. A record is of one of two sorts:

- A **bound** is certain, and rules some histories out. A recorded onset and a time from tracing are bounds. Each kind
  is one function below, and the evidence is the intersection of them all.
- An **observation** has a chance that depends on the history, as a detection and a test have. It is passed on as it
  is. `model/observation.py` gives its parameters, and the likelihood its term.

Three options change what a record means, and add no kind of their own:

- **Closed steps** widen a detection to the steps on which it can have fallen due: `due_from` and `watched_until`.
- **Tests at culls** become ordinary tests when they are read, in `reading/surveillance/cull_tests.py`.
- **Clean restocking** makes each flock an individual, which is watched only until it is `gone`.

To add a kind of record that is a column of times, follow `earliest` along its path, or `latest` if a time in it shows
that someone is a case:

1. Declare an option that names the column, in `options/reading.py`, and add its lines to `tests/public_surface.txt`.
2. Add a field of that name to `OutbreakRecord`, and list it in `INDIRECT_TIMES`, in `record.py`. The column is then
   read onto the calendar, and written by `to_frame`.
3. Decide when such a time becomes known. If it is known from the step that it names, as a cull is, list it in
   `_KNOWN_AT_ONCE` in `known_by.py`. Otherwise it is taken to be learned only when its case is found, as a time from
   tracing is, and no fit sees it before then. List it then in `evaluation/as_filed.py` too, for backtests.
4. Give it words: the names that suggest its column in `text/names.py`, a noun in `description.py`, and a phrase in
   `_EVERYONE_WAS` of `reading/values/times.py`. In `reading/events/order.py`, name the events that it must not follow
   or precede. That check allows the same step, and a record that then leaves no history is refused when it is fitted.
5. If a time in it shows that someone is a case, add it to `case_times` in `record.py`, and to `CASE_ROLES` in
   `reading/values/time_cells.py`. If not, name it beside "earliest" in `reading/joining/case_lists.py` and
   `reading/values/time_checks.py`. If it bounds the infection, `reading/timed/spells.py` should hold it against the
   spells of presence. `reading/joining/flock_rows.py` finds a row's flock by its first time: list it there with the
   bounds if it can lie outside that flock's spell.
6. If it is a bound, write its function below and list it in `_KINDS_OF_BOUND`. The sampler needs no change.
   If it is an observation, add a field to `Evidence`, and a term to the likelihood.
7. Tell the other features of it. `changes.py` must list it, or an update would miss a correction to it. Its table of
   times holds only cases, so a record of anyone else needs a table of its own. `simulation/simulate_hidden.py` must
   blank it in a simulated outbreak. `reading/hosts/options.py` lists the times that cannot go with counts by area.
"""

from typing import NamedTuple

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.screening import Screening
from cilm.runtime.arrays import Bools, Floats
from cilm.runtime.pickling import shorter_in_older_pickles


@shorter_in_older_pickles(8)
class Evidence(NamedTuple):
    """Steps, with one for each individual. Bounds include their ends, and are infinite where nothing is known."""

    infected_from: Floats
    """The first step at which it can have been infected. It is past `today` for those known to have escaped."""
    infected_by: Floats
    """The step by which it was certainly infected."""
    onset_from: Floats
    """The first step at which its onset can have come."""
    onset_by: Floats
    """The step by which its onset had certainly come."""
    detected: Floats | None
    """When it was noticed, or NaN if it has not been. None if the record has no detections."""
    culled: Floats
    """Its recorded removal, or NaN."""
    tests: Screening
    """The results of tests and surveys, with no rows if there are none."""
    found: Floats
    """When it became known as a case, or NaN. Nothing else is known of a case before then, but for its tests."""
    departed: Floats
    """The last step of a flock that has left by today, under clean restocking. Otherwise it is NaN."""
    watched_until: Floats | None
    """Its detection, or else the last open step up to today and `gone`. None if the record has no detections.

    For one that has not been detected, the delay is more than `watched_until` − onset.
    """
    due_from: Floats | None
    """The first step on which its detection can have fallen due, or NaN. None if the record has no detections.

    That is the start of any run of closed steps just before the detection, or else the detection itself. So the
    delay is from `due_from` − onset to `detected` − onset. A rare detection on a closed step was an emergency, which
    did not wait, and so fell due on that very step.
    """
    last_open: int
    """The last step up to today on which anything could be detected."""

    @property
    def gone(self) -> Floats:
        """The step after which it is neither infectious nor at risk, as it was culled or has left, or NaN."""
        return np.fmin(self.culled, self.departed)

    @classmethod
    def of(cls, outbreak: Outbreak, today: int) -> "Evidence":
        """The evidence that an outbreak's record held at the end of step `today`."""
        known = outbreak.known_by(today)
        blank = np.full(len(known), np.nan)
        bounds = Bounds(blank, blank, blank, blank)
        for kind in _KINDS_OF_BOUND:
            bounds = bounds.intersection(kind(known, today))
        departed = known.departed(today)
        watched_until = due_from = None
        if known.detected is not None:
            last_chance = known.last_open(np.fmin(np.fmin(known.culled, departed), today))
            watched_until = np.where(np.isnan(known.detected), last_chance, known.detected)
            after_last_open = known.last_open(known.detected - 1) + 1
            due_from = np.where(known.is_closed(known.detected), known.detected, after_last_open)
        return cls(
            infected_from=np.nan_to_num(bounds.infected_from, nan=-np.inf),
            infected_by=np.nan_to_num(bounds.infected_by, nan=np.inf),
            onset_from=np.nan_to_num(bounds.onset_from, nan=-np.inf),
            onset_by=np.nan_to_num(bounds.onset_by, nan=np.inf),
            detected=known.detected,
            culled=known.culled,
            tests=Screening.empty() if known.tests is None else known.tests,
            found=known.found,
            departed=departed,
            watched_until=watched_until,
            due_from=due_from,
            last_open=int(known.last_open(today)),
        )


class Bounds(NamedTuple):
    """What one kind of record says of the four bounds of `Evidence`. NaN says nothing, of one or of everyone."""

    infected_from: Floats | float = np.nan
    infected_by: Floats | float = np.nan
    onset_from: Floats | float = np.nan
    onset_by: Floats | float = np.nan

    def intersection(self, other: "Bounds") -> "Bounds":
        """The bounds that hold if both of these do."""
        return Bounds(
            infected_from=np.fmax(self.infected_from, other.infected_from),
            infected_by=np.fmin(self.infected_by, other.infected_by),
            onset_from=np.fmax(self.onset_from, other.onset_from),
            onset_by=np.fmin(self.onset_by, other.onset_by),
        )


def _from_recorded_times(known: Outbreak, today: int) -> Bounds:
    """A recorded infection or onset is exact, so it is both ends of its range."""
    infected = _recorded_infections(known)
    onset = _recorded_onsets(known)
    return Bounds(infected_from=infected, infected_by=infected, onset_from=onset, onset_by=onset)


def _from_tracing(known: Outbreak, today: int) -> Bounds:
    """Tracing gives an earliest and a latest time of infection.

    A case whose time is not known was given the record's last time as its latest. If observation went on after
    that, it may be as recent as any case that could have shown by today.
    """
    latest = _or_blank(known.latest, len(known))
    most_recent = np.fmin(known.culled, today - known.steps_until_shown)
    latest = np.where(_undated(known), np.maximum(latest, most_recent), latest)
    return Bounds(infected_from=_or_blank(known.earliest, len(known)), infected_by=latest)


def _from_blanks(known: Outbreak, today: int) -> Bounds:
    """With no detections or tests, the columns of times list every case. A blank then says "not by today"."""
    if known.detected is not None or known.tests is not None:
        return Bounds()
    has_infection = ~np.isnan(_recorded_infections(known))
    has_onset = ~np.isnan(_recorded_onsets(known))
    has_latest = ~np.isnan(_or_blank(known.latest, len(known)))
    # Before the record's end, a case with no time may have come or not, so its blanks say nothing.
    blanks_count = ~_undated(known)

    bounds = Bounds()
    if not known.from_onsets:  # a record of onsets alone misses those who are still latent
        escaped = blanks_count & ~has_infection & ~has_onset & ~has_latest
        bounds = bounds._replace(infected_from=np.where(escaped, today + 1, np.nan))
    if known.onsets_recorded:
        # A case that is known only by its bounds may have had an onset that nobody dated.
        no_onset_yet = blanks_count & ~has_onset & (has_infection | ~has_latest)
        watched_until = np.fmin(np.fmin(known.culled, known.departed(today)), today)
        bounds = bounds._replace(onset_from=np.where(no_onset_yet, watched_until + 1, np.nan))
    return bounds


_KINDS_OF_BOUND = (_from_recorded_times, _from_tracing, _from_blanks)
"""Each takes the record as it was known by `today`, and that step."""


def _recorded_infections(known: Outbreak) -> Floats:
    """The infections, unless they were only worked out from onsets or surveys."""
    return _or_blank(known.infected if known.infections_recorded else None, len(known))


def _recorded_onsets(known: Outbreak) -> Floats:
    """The onsets, unless they were only worked out from the infections."""
    return _or_blank(known.onset if known.onsets_recorded else None, len(known))


def _undated(known: Outbreak) -> Bools:
    return np.zeros(len(known), bool) if known.undated is None else known.undated


def _or_blank(times: Floats | None, size: int) -> Floats:
    return np.full(size, np.nan) if times is None else times
