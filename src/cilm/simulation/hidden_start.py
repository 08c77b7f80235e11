"""With hidden times: how a sampled history becomes the start of a simulation.

Whatever had happened in the history before the first step is kept. Whatever had not is drawn again, given that it
had not, so that nothing later in the fitted window reaches a forecast.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from cilm.data.history import History
from cilm.data.screening import Screening
from cilm.data.window import Window
from cilm.model.observation import Duration
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.simulation.durations import NEVER, Durations, Stages
from cilm.simulation.start import POSITIVES, Start, Surveillance

_LEAST_PROBABILITY = 1e-300  # of a possible length, whose probability may have been rounded to zero


class EarlierCases(NamedTuple):
    """Those of a history who were infected before a simulation. NaN is a time that the history does not give."""

    who: Ints
    infected: Floats
    onset: Floats
    removed: Floats

    @classmethod
    def before(cls, history: History, first: int) -> "EarlierCases":
        who = np.flatnonzero(history.infected < first)
        return cls(who, history.infected[who], history.onset[who], history.removed[who])


class SharedStart(NamedTuple):
    """The part of a simulation's start that is the same for every history. Individuals are in the forest's order."""

    window: Window
    surveillance: Surveillance
    """It lacks whatever depends on the parameters or on the history."""
    place: Ints
    """Where each of the outbreak's individuals comes in the forest's order."""
    earlier_tests: Screening
    parameter_names: list[str]
    durations: dict[str, Duration | Durations]
    """For each stage, its table if that is the same at every point, and otherwise the model's `Duration`."""

    @property
    def replayed(self) -> Floats:
        """The steps of the recorded culls that are replayed, with infinity for the rest."""
        removed = self.surveillance.so_far.removed
        return np.where(removed < self.window.first, np.inf, removed)

    @property
    def surveyed_steps(self) -> Bools | None:
        """If only tests find cases, whether each step has any."""
        if self.surveillance.kind != POSITIVES:
            return None
        return np.diff(self.surveillance.visits.starts) > 0

    def start(self, cases: EarlierCases, point: Floats, rng: np.random.Generator) -> Start:
        """The start from one history's cases, at the parameters with which that history was sampled."""
        first = self.window.first
        values = dict(zip(self.parameter_names, point[: len(self.parameter_names)].tolist(), strict=True))
        tables = self._tables(values, longest_so_far=max(first - int(cases.infected.min(initial=first)), 0))
        surveillance = self.surveillance._replace(
            delay=tables["delay"],
            cryptic=tables["cryptic"],
            sensitivity=values.get("sensitivity", self.surveillance.sensitivity),
            specificity=values.get("specificity", self.surveillance.specificity),
        )

        if tables["latent"].is_fixed:
            keeps_onset = np.isfinite(cases.onset)
        else:
            keeps_onset = cases.onset < first + surveillance.lead_in
        who = self.place[cases.who]
        infected, onset, detectable = np.full((3, len(self.place)), np.inf)
        removed = surveillance.so_far.removed.copy()
        infected[who] = cases.infected
        onset[who] = np.where(keeps_onset, cases.onset, np.nan)
        removed[who] = np.where(cases.removed < first, cases.removed, np.nan)

        past_onset = who[onset[who] < first]
        cryptic = self._draw_cryptic_periods(surveillance, past_onset, onset[past_onset], rng)
        detectable[past_onset] = onset[past_onset] + cryptic
        return Start(
            first=first,
            last=self.window.last,
            infected=infected,
            onset=onset,
            removed=removed,
            replayed=np.zeros(0),
            at_risk=np.isinf(infected) & (surveillance.so_far.removed >= first),
            stages=Stages(latent=tables["latent"], cull=NEVER, period=tables["period"]),
            surveillance=surveillance._replace(so_far=surveillance.so_far._replace(detectable=detectable)),
        )

    def _tables(self, values: dict[str, float], longest_so_far: int) -> dict[str, Durations]:
        """Each stage's distribution at one point."""
        tables = {}
        for name, duration in self.durations.items():
            if isinstance(duration, Durations):
                tables[name] = duration
            else:
                mean, shape = duration.mean_and_shape(values)
                tables[name] = Durations.negative_binomial(mean, shape, duration.least, longest_so_far)
        return tables

    def _draw_cryptic_periods(
        self, surveillance: Surveillance, who: Ints, onset: Floats, rng: np.random.Generator
    ) -> Floats:
        """Draw the cryptic periods of cases past onset, given their earlier tests. Infinity is not over yet.

        The sampler sums these periods out, so a history does not have them.
        """
        if isinstance(self.durations["cryptic"], Durations) or not len(who):
            return np.full(len(who), surveillance.cryptic.lengths[0])

        # There is a row for each case and a column for each length. A case's column `lasted` stands for that
        # length and all longer ones.
        lasted = (self.window.first - onset).astype(np.int64)
        lengths = np.arange(lasted.max() + 1)
        reaching = surveillance.cryptic.reaching[: len(lengths) + 1]
        prior = np.where(lengths < lasted[:, None], -np.diff(reaching), reaching[:-1])
        prior = np.where(lengths <= lasted[:, None], np.maximum(prior, _LEAST_PROBABILITY), 0)
        with np.errstate(divide="ignore"):
            log_weights = np.log(prior)

        row_of = np.full(len(self.place), -1)
        row_of[who] = np.arange(len(who))
        tests = self.earlier_tests.take(row_of[self.earlier_tests.who] >= 0)
        rows = row_of[tests.who]
        since_onset = tests.step - onset[rows].astype(np.int64)
        sensitivity, specificity = surveillance.sensitivity, surveillance.specificity
        for is_positive, if_cryptic, if_showing in (
            (True, 1 - specificity, sensitivity),
            (False, specificity, 1 - sensitivity),
        ):
            chosen = (tests.positive == is_positive) & (since_onset >= 0)
            counts = np.zeros(log_weights.shape)
            np.add.at(counts, (rows[chosen], since_onset[chosen]), 1)
            n_while_cryptic = np.cumsum(counts, axis=1) - counts
            n_while_showing = counts.sum(axis=1, keepdims=True) - n_while_cryptic
            log_weights += xlogy(n_while_cryptic, if_cryptic)
            log_weights += xlogy(n_while_showing, if_showing)

        drawn = np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=1)  # the Gumbel-max trick
        return np.where(drawn < lasted, drawn, np.inf)
