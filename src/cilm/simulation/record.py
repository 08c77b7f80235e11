"""What a simulation with hidden times takes from the record, and how a history becomes its start."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from cilm.data.history import History
from cilm.data.outbreak import Window
from cilm.data.screening import Screening
from cilm.model.bound import BoundModel
from cilm.model.observation import ACCURACIES, Duration
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.simulation.durations import NEVER, Durations, Stages, stage_durations
from cilm.simulation.start import DETECTIONS, INFECTIONS, NOTABLE_SHARE, ONSETS, POSITIVES, Start, Watch

_NAMES = {INFECTIONS: "infections", ONSETS: "onsets", DETECTIONS: "detections", POSITIVES: "first positives"}


class Cases(NamedTuple):
    """Those of a history who were infected before a simulation. NaN is a time that it does not give."""

    who: Ints
    infected: Floats
    onset: Floats
    removed: Floats

    @classmethod
    def before(cls, history: History, first: int) -> "Cases":
        who = np.flatnonzero(history.infected < first)
        return cls(who, history.infected[who], history.onset[who], history.removed[who])


class Outset(NamedTuple):
    """What all of a simulation's histories share. Individuals are in the forest's order."""

    window: Window
    watch: Watch
    place: Ints
    """Where each of the outbreak's individuals comes in that order."""
    earlier_tests: Screening
    names: list[str]
    """Of the parameters in a point."""
    durations: dict[str, Duration | Durations]
    """A table for each that is the same at every point."""

    @property
    def replayed(self) -> Floats:
        return np.where(self.watch.gone < self.window.first, np.inf, self.watch.gone)

    @property
    def surveyed(self) -> Bools | None:
        """If only tests find cases, whether each step has any."""
        return np.diff(self.watch.visit_starts) > 0 if self.watch.kind == POSITIVES else None

    def start(self, cases: Cases, point: Floats, rng: np.random.Generator) -> Start:
        """Whatever had not happened before the first step is drawn again, given that it had not."""
        (first, last), values = (
            self.window,
            dict(zip(self.names, point[: len(self.names)].tolist(), strict=True)),
        )
        span = max(first - int(cases.infected.min(initial=first)), 0)
        tables = {
            name: each
            if isinstance(each, Durations)
            else Durations.negative_binomial(*each.mean_and_shape(values), each.least, span)
            for name, each in self.durations.items()
        }
        watch = self.watch._replace(
            delay=tables["delay"],
            cryptic=tables["cryptic"],
            **{name: values[name] for name in ACCURACIES if name in values},  # type: ignore[arg-type]
        )
        who, (infected, onset, shows) = self.place[cases.who], np.full((3, len(self.place)), np.inf)
        removed, settled = watch.gone.copy(), cases.onset < first + watch.lead_in
        if len(tables["latent"].lengths) == 2 and tables["latent"].endless == 0:  # one length for all
            settled = np.isfinite(cases.onset)
        infected[who], onset[who] = cases.infected, np.where(settled, cases.onset, np.nan)
        removed[who] = np.where(cases.removed < first, cases.removed, np.nan)
        past = who[onset[who] < first]
        shows[past] = onset[past] + self._cryptic_so_far(watch, past, onset[past], rng)
        at_risk = np.isinf(infected) & (watch.gone >= first)
        stages, watch = Stages(tables["latent"], NEVER, tables["period"]), watch._replace(shows=shows)
        return Start(first, last, infected, onset, removed, np.zeros(0), at_risk, stages, watch)

    def _cryptic_so_far(self, watch: Watch, who: Ints, onset: Floats, rng: np.random.Generator) -> Floats:
        """A history leaves out cryptic periods, so draw them given the tests. Infinity is not over yet."""
        if isinstance(self.durations["cryptic"], Durations) or not len(who):
            return np.full(len(who), watch.cryptic.lengths[0])
        lasted, row = (self.window.first - onset).astype(np.int64), np.full(len(self.place), -1)
        row[who], lengths = np.arange(len(who)), np.arange(lasted.max() + 1)
        tests = self.earlier_tests.take(row[self.earlier_tests.who] >= 0)
        age = tests.step - onset[row[tests.who]].astype(np.int64)
        reaching = watch.cryptic.reaching[: len(lengths) + 1]
        prior = np.where(lengths < lasted[:, None], -np.diff(reaching), reaching[:-1])
        with np.errstate(divide="ignore"):
            weights = np.log(np.where(lengths <= lasted[:, None], np.maximum(prior, 1e-300), 0))
        for result in (True, False):
            chosen, counts = (tests.positive == result) & (age >= 0), np.zeros(weights.shape)
            np.add.at(counts, (row[tests.who[chosen]], age[chosen]), 1)
            too_soon = np.cumsum(counts, axis=1) - counts
            in_time = counts.sum(axis=1, keepdims=True) - too_soon
            weights += xlogy(too_soon, 1 - watch.specificity if result else watch.specificity)
            weights += xlogy(in_time, watch.sensitivity if result else 1 - watch.sensitivity)
        drawn = np.argmax(weights + rng.gumbel(size=weights.shape), axis=1)
        return np.where(drawn < lasted, drawn, np.inf)


class Record:
    """The one event of a case that a simulation is held against, and that its removal follows.

    Durations are learned from the record up to `known_until`.
    """

    def __init__(self, bound: BoundModel, known_until: int) -> None:
        assert bound.observation is not None
        self.bound, self.observation, self.known_until = bound, bound.observation, known_until
        outbreak = self.outbreak = bound.outbreak
        if outbreak.detected is not None:
            self.kind, self.times = DETECTIONS, outbreak.detected
        elif outbreak.tests is not None:
            self.kind, self.times = POSITIVES, outbreak.tests.first_positive(len(outbreak))
        elif outbreak.onsets_recorded:
            self.kind, self.times = ONSETS, outbreak.onset
        else:
            self.kind, self.times = INFECTIONS, outbreak.infected
        self.name = _NAMES[self.kind]
        self.removal = Durations.estimated(self.times, outbreak.culled, known_until)

    @property
    def signal(self) -> str:
        """What controls follow."""
        if self.kind == DETECTIONS:
            return "detection"
        return "first sign" if self.observation.durations["cryptic"].given else "onset"

    @property
    def observed_until(self) -> float:
        """The last step at which `times` has every case."""
        outbreak, last = self.outbreak, self.bound.window.last
        if self.kind == POSITIVES:
            return max(outbreak.last_survey or last, last)
        traced = outbreak.latest is not None and (np.isnan(self.times) & np.isfinite(outbreak.latest)).any()
        if traced and self.kind != DETECTIONS:  # then some cases are known only by their bounds
            return -np.inf
        return np.fmax.reduce(self.times, initial=last)

    @property
    def dates_infections(self) -> bool:
        """Whether the record has every case's step of infection."""
        return self.kind == INFECTIONS or self.outbreak.infections_dated

    def outset(self, window: Window, replay_culls: bool, order: Ints) -> Outset:
        """With everything that was recorded before the window. A replayed cull is one of no recorded case."""
        observation, evidence, first = self.observation, self.observation.evidence, window.first
        noticed = np.where(observation.noticed.onset < first, observation.noticed.onset, np.inf)
        culled = self.outbreak.culled
        given = (culled < first) | (replay_culls & ~(self.times <= culled))
        blank = self.blank(window, np.where(given, culled, np.nan), self._visits(window), order)
        watch = blank.watch._replace(
            recorded=np.where(self.times < first, self.times, np.inf)[order],
            noticed=noticed[order],
            lapses=np.where(self._dated, noticed + blank.watch.stated_period, np.inf)[order],
        )
        tests = evidence.tests.take(evidence.tests.step < first)
        return blank._replace(watch=watch, earlier_tests=tests._replace(who=blank.place[tests.who]))

    def blank(self, window: Window, culled: Floats, visits: Screening, order: Ints) -> Outset:
        """With nobody recorded as a case yet. `visits` are in order of their steps."""
        observation, place, never = self.observation, np.argsort(order), np.full(len(order), np.inf)
        latent, period = observation.durations["latent"], observation.durations["period"]
        found = observation.evidence.found <= self.known_until
        from_infections = not self.outbreak.onsets_recorded and latent.given is not None
        watch = Watch(
            kind=self.kind,
            removal=self.removal,
            sensitivity=self._accuracy("sensitivity"),
            specificity=self._accuracy("specificity"),
            dated=1.0
            if self.kind in (ONSETS, INFECTIONS)
            else self._dated[found].sum() / max(found.sum(), 1),
            stated_latent=float(latent.given or 0) if from_infections else np.nan,
            stated_period=np.inf if period.uncertain or period.given is None else float(period.given),
            recorded=never,
            gone=np.fmin(culled, np.inf)[order],
            noticed=never,
            lapses=never,
            visited=place[visits.who],
            visit_starts=np.searchsorted(visits.step, np.arange(window.first, window.last + 2)),
        )
        durations = {name: self._lengths(duration) for name, duration in observation.durations.items()}
        return Outset(window, watch, place, visits.take(np.zeros(0, int)), self.bound.layout.names, durations)

    def _accuracy(self, name: str) -> float:
        """One that is estimated comes from each point instead."""
        given = self.observation.accuracy(name, {})
        return np.nan if isinstance(given, str) else float(given)

    def _lengths(self, duration: Duration) -> Duration | Durations:
        if duration.uncertain:
            return duration
        if duration.given is not None:
            return Durations.fixed(duration.given)
        return stage_durations(self.outbreak, self.known_until).latent if duration.name == "latent" else NEVER

    @property
    def _dated(self) -> Bools:
        evidence = self.observation.evidence
        return np.isfinite(evidence.onset_by) | (evidence.infected_from == evidence.infected_by)

    def _visits(self, window: Window) -> Screening:
        """Who is tested when. Of the later ones, only surveys: other tests go where cases are suspected."""
        tests, rounds = self.outbreak.tests or self.observation.evidence.tests, self.outbreak.survey_steps
        if self.kind == POSITIVES and rounds is not None:
            # Visits often stop at a positive. Had that one stayed negative, they would have gone on.
            last = np.full(len(self.outbreak), -np.inf)
            np.maximum.at(last, tests.who, tests.step)
            who, later = np.nonzero(np.isfinite(self.times)[:, None] & (last[:, None] < rounds))
            who, steps = np.append(tests.who, who), np.append(tests.step, rounds[later])
            tests = Screening(who, steps, np.zeros(len(who), bool))
        else:
            tests = tests.take(tests.step <= self.known_until)
        tests = tests.take((window.first <= tests.step) & (tests.step <= window.last))
        return tests.take(np.argsort(tests.step, kind="stable"))

    def warnings(self, outset: Outset, has_controls: bool = False) -> list[str]:
        notes, removal = [], outset.watch.removal
        culls_cases, surveyed = removal.endless < 1, outset.surveyed
        if culls_cases and removal.endless >= NOTABLE_SHARE and self.outbreak.period is None:
            notes.append(
                f"Going by the removals known to the simulation, {removal.endless:.0%} of recorded cases are "
                "never removed. If that is only because the record is short, read the data with --period."
            )
        reactions = ["removed"] * culls_cases + ["counted by the alarm"] * (
            self.bound.model.alarm is not None
        )
        if surveyed is not None and not surveyed.any() and reactions:
            notes.append(
                f"No survey or test is assumed from {self.outbreak.calendar.label(outset.window.first)} on, so "
                f"no more cases are found and {' or '.join(reactions)}, as the recorded ones were. If the "
                "search goes on, this will run high."
            )
        if surveyed is not None and has_controls:
            notes.append(
                "Only surveys or tests find these cases, so the controls are taken to act as soon as a test "
                "could show each one, and to miss none. Real surveys would find them later, and avert less."
            )
        return notes
