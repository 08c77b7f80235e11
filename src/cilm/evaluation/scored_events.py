"""What a backtest holds its forecasts against, and from which origins it can make them."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.model.model import Model
from cilm.model.observation import is_hidden
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, listing
from cilm.simulation.bands import count_by_step
from cilm.simulation.posterior_predictive import observed_until
from cilm.simulation.record import NAMES, last_complete, recorded_events
from cilm.simulation.start import POSITIVES

FEWEST_CASES = 10
"""The cases that a default origin needs before it."""
_FEWEST_STEPS = 3
"""The steps of the window that it needs before it, counting its own."""


class Scored(NamedTuple):
    """The recorded events that forecasts are held against."""

    outbreak: Outbreak
    window: Window
    hidden: bool
    """Whether the model has hidden times."""
    name: str
    """What the events are, such as "detections"."""
    times: Floats
    """The step of each individual's event, or NaN."""
    lag: int
    """The steps from infection to such an event, where the record is taken as exact."""
    end: int
    """The last step for which the record of them is complete."""

    @classmethod
    def of(cls, model: Model, outbreak: Outbreak, window: Window) -> "Scored":
        """Find the events that a model can foresee. It is an error if the record has none."""
        outbreak = replace(outbreak, backdated=False)  # it may come from an old saved fit
        if not is_hidden(model, outbreak):
            lag = (outbreak.latent or 0) if outbreak.from_onsets else 0
            last_infection = max(observed_until(outbreak, window.last), window.last)
            return cls(
                outbreak,
                window,
                hidden=False,
                name="onsets" if lag else "cases",
                times=outbreak.infected + lag,
                lag=lag,
                end=last_infection + lag,
            )
        kind, times = recorded_events(outbreak)
        end = last_complete(outbreak, window.last)
        if end == -np.inf or (kind == POSITIVES and outbreak.survey_steps is None):
            raise InputError(
                "A backtest needs a count that can be foreseen: of detections, onsets, infections or the positives of "
                "regular surveys. Tests of suspects, and bounds from tracing, give none.",
                code="nothing-to-score",
            )
        return cls(outbreak, window, hidden=True, name=NAMES[kind], times=times, lag=0, end=int(end))

    def default_steps(self, most: int) -> int:
        """How far ahead to forecast: `most` steps, or a third of the window if that is less."""
        return max(min(most, len(self.window.steps) // 3), 1)

    def default_origins(self, steps: int, most: int) -> list[int]:
        """Up to `most` origins, evenly spaced and at least half a forecast apart. Each has something to score."""
        n_known = np.cumsum(count_by_step(self.times - self.lag, self.window))
        n_fitted = np.arange(1, len(n_known) + 1)
        possible = self.window.steps[(n_known >= FEWEST_CASES) & (n_fitted >= _FEWEST_STEPS)]
        possible = possible[possible + steps <= self.window.last] + self.lag
        if (surveys := self.outbreak.survey_steps) is not None:
            followed_in_time = surveys[:-1][np.diff(surveys) <= steps]
            possible = possible[np.isin(possible, followed_in_time)]
        if not len(possible):
            return []
        n = min(most, int(np.ptp(possible)) // math.ceil(steps / 2) + 1)
        # Counting back from the last means that a lone origin is the latest.
        places = np.linspace(len(possible) - 1, 0, n).round().astype(int)
        return np.unique(possible[places]).tolist()

    def read_origins(self, origins: Any) -> list[int]:
        """Turn the user's origins into steps, in order. They can be one time, several, or text with commas."""
        calendar = self.outbreak.calendar
        if isinstance(origins, str):
            origins = [] if origins == "none" else origins.split(",")
        elif not isinstance(origins, Iterable):
            origins = [origins]
        steps = sorted({calendar.to_step(origin) for origin in origins})
        first = self.window.first + self.lag
        if outside := [step for step in steps if not first <= step < self.end]:
            raise InputError(
                f"The origin {listing(map(calendar.label, outside))} is outside the record.",
                f"Each needs a step to fit and a step to score, so give origins from {calendar.label(first)} to "
                f"{calendar.label(self.end - 1)}. If observation went on with no new case, end --window later.",
                code="origin-outside-record",
                options={"origins": None, "window": None},
            )
        return steps

    def recent_counts_carried_on(self, ahead: Window) -> float:
        """The baseline forecast of the total in the steps `ahead`, from the rate over half as many before them.

        For two weeks, that is twice last week's count. Surveys record nothing between them, so their rate is
        taken from one survey to another, and is carried on to the last survey in those steps.
        """
        origin = ahead.first - 1
        length = len(ahead.steps)
        since, until = origin - math.ceil(length / 2), origin
        surveys = self.outbreak.survey_steps
        if surveys is not None and len(past := surveys[surveys <= origin]) > 1:
            earlier, until = past[:-1], past[-1]
            since = earlier[earlier <= since].max(initial=earlier[0])
            length = surveys[surveys <= ahead.last][-1] - until
        n_recent = Window(since + 1, until).holds(self.times).sum()
        return float(n_recent * length / (until - since))
