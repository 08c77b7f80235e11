"""With hidden times: what a simulation learns from the record about how cases are found and removed."""

import numpy as np

from cilm.data.case_events import Event, case_events
from cilm.data.outbreak import Outbreak
from cilm.data.screening import Screening
from cilm.data.window import Window
from cilm.model.bound import BoundModel
from cilm.model.observation import Duration
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.notices import Notice
from cilm.simulation.control.recorded_rings import RecordedRings
from cilm.simulation.durations import NEVER, Durations, last_watched, stage_durations
from cilm.simulation.hidden_start import SharedStart
from cilm.simulation.start import (
    DETECTIONS,
    INFECTIONS,
    NOTABLE_SHARE,
    ONSETS,
    POSITIVES,
    RecordSoFar,
    Surveillance,
    Visits,
)

# Compiled code knows each kind of event by a number.
_KINDS = {
    Event.INFECTION: INFECTIONS,
    Event.ONSET: ONSETS,
    Event.DETECTION: DETECTIONS,
    Event.FIRST_POSITIVE: POSITIVES,
}
NAMES = {kind: f"{event.value}s" for event, kind in _KINDS.items()}
"""Each kind's noun, in the plural."""


def recorded_events(outbreak: Outbreak) -> tuple[int, Floats]:
    """The kind of event by which an outbreak's cases are recorded, and its step for each individual."""
    event, times = case_events(outbreak)
    return _KINDS[event], times


def last_complete(outbreak: Outbreak, last: int) -> float:
    """The last step at which the recorded events list every case, if they are known to at the step `last`."""
    kind, times = recorded_events(outbreak)
    if kind == POSITIVES:
        return max(outbreak.last_survey or last, last)
    some_have_only_bounds = (
        outbreak.latest is not None and (np.isnan(times) & np.isfinite(outbreak.latest)).any()
    )
    if some_have_only_bounds and kind != DETECTIONS:
        return -np.inf
    return np.fmax.reduce(times, initial=last)


class Record:
    """An outbreak's record as a simulation imitates it, using nothing after the step `known_until`.

    Attributes:
        kind: The one event of a case that simulations are held against, and that its removal follows.
        name: That event in the plural, such as 'detections'.
        times: Its step for each individual.
        rings: Those that the model's response drew about the recorded cases.
        removal: The distribution of the wait from that event to removal, where no ring or want of teams disturbs it.
        follows_positives: Whether measures follow first positive tests, since the response in force does.
    """

    def __init__(self, bound: BoundModel, known_until: int) -> None:
        assert bound.observation is not None
        self.bound = bound
        self.observation = bound.observation
        self.outbreak = bound.outbreak
        self.known_until = known_until
        self.kind, self.times = recorded_events(self.outbreak)
        self.name = NAMES[self.kind]
        self.rings = RecordedRings(bound)
        self.removal = Durations.estimated(
            self.times,
            self.outbreak.culled,
            last_watched(self.outbreak, known_until),
            self.rings.undisturbed_until,
        )
        self.follows_positives = self.kind == POSITIVES and bound.response is not None

    @property
    def controls_follow(self) -> str:
        """The event from which control measures are timed, in words."""
        if self.kind == DETECTIONS:
            return "detection"
        if self.follows_positives:
            return "first positive"
        return "first sign" if self.observation.durations["cryptic"].given else "onset"

    @property
    def dates_infections(self) -> bool:
        """Whether the record has every case's step of infection."""
        return self.kind == INFECTIONS or self.outbreak.infections_dated

    def shared_start(
        self, window: Window, replay_culls: bool, order: Ints, planned: bool = False
    ) -> SharedStart:
        """The start of a prediction, with everything that was recorded before its window.

        A cull is replayed only if it was neither that of a recorded case nor in a ring. With `planned`, every
        later one is carried out. `order` is the forest's.
        """
        first, culled = window.first, self.outbreak.culled
        is_given = (culled < first) | (replay_culls & ~(self.times <= culled) & ~self.rings.is_ring_cull)
        blank = self.blank_start(
            window, np.where(is_given | planned, culled, np.nan), self._planned_visits(window), order
        )

        noticed = self.observation.noticed.onset
        alarm_from = np.where(noticed < first, noticed, np.inf)
        alarm_until = np.where(self._is_dated, alarm_from + blank.surveillance.stated_period, np.inf)
        so_far = blank.surveillance.so_far._replace(
            recorded=np.where(self.times < first, self.times, np.inf)[order],
            alarm_from=alarm_from[order],
            alarm_until=alarm_until[order],
        )
        all_tests = self.observation.evidence.tests
        tests = all_tests.take(all_tests.step < first)
        return blank._replace(
            surveillance=blank.surveillance._replace(so_far=so_far),
            earlier_tests=tests._replace(who=blank.place[tests.who]),
        )

    def blank_start(self, window: Window, culled: Floats, visits: Screening, order: Ints) -> SharedStart:
        """A start at which nobody has been recorded as a case. `visits` are in order of their steps."""
        durations = self.observation.durations
        latent, period = durations["latent"], durations["period"]
        onsets_follow_infections = not self.outbreak.onsets_recorded and latent.given is not None
        place, not_yet = np.argsort(order), np.full(len(order), np.inf)
        due_from, next_open = self._open_steps(window)
        surveillance = Surveillance(
            kind=self.kind,
            removal=self.removal,
            sensitivity=self._fixed_accuracy("sensitivity"),
            specificity=self._fixed_accuracy("specificity"),
            share_dated=self._share_dated(),
            stated_latent=float(latent.given or 0) if onsets_follow_infections else np.nan,
            stated_period=np.inf if period.uncertain or period.given is None else float(period.given),
            due_from=due_from,
            next_open=next_open,
            follows_positives=self.follows_positives,
            so_far=RecordSoFar(
                recorded=not_yet,
                removed=np.fmin(culled, np.inf)[order],
                alarm_from=not_yet,
                alarm_until=not_yet,
            ),
            visits=Visits(
                who=place[visits.who],
                starts=np.searchsorted(visits.step, np.arange(window.first, window.last + 2)),
            ),
        )
        return SharedStart(
            window=window,
            surveillance=surveillance,
            place=place,
            earlier_tests=visits.take(np.zeros(0, int)),
            parameter_names=self.bound.layout.names,
            durations={name: self._table_if_fixed(duration) for name, duration in durations.items()},
        )

    def _open_steps(self, window: Window) -> tuple[int, Floats]:
        """The fields `due_from` and `next_open` of a `Surveillance`."""
        if self.outbreak.closed is None:
            return window.first, np.zeros(0)
        due_from = int(self.outbreak.last_open(window.first - 1)) + 1
        return due_from, self.outbreak.closed.next_open(np.arange(due_from, window.last + 1))

    def is_at_ring_cull(self, tests: Screening) -> Bools:
        """Whether each of some tests was made at a ring cull. A simulation repeats neither the cull nor the test."""
        return self.rings.is_ring_cull[tests.who] & (tests.step == self.outbreak.culled[tests.who])

    def _fixed_accuracy(self, name: str) -> float:
        """A test's sensitivity or specificity, or NaN if it is estimated and so comes from each point."""
        given = self.observation.accuracy(name, {})
        return np.nan if isinstance(given, str) else float(given)

    def _table_if_fixed(self, duration: Duration) -> Duration | Durations:
        """A stage's distribution, unless that depends on the parameters."""
        if duration.uncertain:
            return duration
        if duration.given is not None:
            return Durations.fixed(duration.given)
        if duration.name == "latent":
            return stage_durations(self.outbreak, self.known_until).latent
        return NEVER

    @property
    def _is_dated(self) -> Bools:
        """Whether the record gives each individual's onset, or the very step of its infection."""
        evidence = self.observation.evidence
        return np.isfinite(evidence.onset_by) | (evidence.infected_from == evidence.infected_by)

    def _share_dated(self) -> float:
        if self.kind in (ONSETS, INFECTIONS):
            return 1.0
        is_found = self.observation.evidence.found <= self.known_until
        return self._is_dated[is_found].sum() / max(is_found.sum(), 1)

    def _planned_visits(self, window: Window) -> Screening:
        """Who is tested at each step of a window, in order of the steps.

        After `known_until`, only surveys can be foreseen, since other tests go where cases are suspected.
        """
        tests, survey_steps = (
            self.outbreak.tests or self.observation.evidence.tests,
            self.outbreak.survey_steps,
        )
        if self.kind == POSITIVES and survey_steps is not None:
            # Visits often stop at a positive. Had that individual stayed negative, they would have gone on.
            last_visit = np.full(len(self.outbreak), -np.inf)
            np.maximum.at(last_visit, tests.who, tests.step)
            is_skipped = np.isfinite(self.times)[:, None] & (last_visit[:, None] < survey_steps)
            skipped_who, skipped_survey = np.nonzero(is_skipped)
            who = np.append(tests.who, skipped_who)
            tests = Screening(
                who, np.append(tests.step, survey_steps[skipped_survey]), np.zeros(len(who), bool)
            )
        else:
            tests = tests.take(tests.step <= self.known_until)
        tests = tests.take((window.first <= tests.step) & (tests.step <= window.last))
        tests = tests.take(~self.is_at_ring_cull(tests))
        return tests.take(np.argsort(tests.step, kind="stable"))

    def warnings(self, shared: SharedStart, has_controls: bool = False) -> list[Notice]:
        """Warn of the ways in which the simulated search for cases may differ from the real one."""
        notes = []
        never_removed, surveyed_steps = shared.surveillance.removal.endless, shared.surveyed_steps
        if NOTABLE_SHARE <= never_removed < 1 and self.outbreak.period is None:
            notes.append(
                Notice(
                    f"Going by the removals known to the simulation, {never_removed:.0%} of recorded cases are "
                    "never removed.",
                    "If that is only because the record is short, read the data with --period.",
                    code="cases-never-removed",
                    options={"period": None},
                )
            )
        if surveyed_steps is None:
            return notes

        reactions = []
        if never_removed < 1:
            reactions.append("removed")
        if self.bound.model.alarm is not None:
            reactions.append("counted by the alarm")
        if self.follows_positives:
            reactions.append("followed by any measure")
        if reactions and not surveyed_steps.any():
            notes.append(
                Notice(
                    f"No survey or test is assumed from {self.outbreak.calendar.label(shared.window.first)} on, so "
                    f"no more cases are found and {' or '.join(reactions)}, as the recorded ones were. If the "
                    "search goes on, this will run high.",
                    code="no-surveys-ahead",
                )
            )
        if has_controls and not self.follows_positives:
            notes.append(
                Notice(
                    "Only surveys or tests find these cases, so the controls are taken to act as soon as a test "
                    "could show each one, and to miss none. Real surveys would find them later, and avert less.",
                    code="controls-ahead-of-surveys",
                )
            )
        return notes
