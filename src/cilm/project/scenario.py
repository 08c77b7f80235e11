"""Trying one scenario on a finished run's fit, on the same simulated epidemics as its report."""

import threading
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cilm.data.host import AS_NAMED, words_for
from cilm.inference.result import load
from cilm.model.control.control import Control
from cilm.model.response.dates import InForce
from cilm.project.concerns import Concern, concern_of
from cilm.project.confinement import inside
from cilm.project.runs import Run
from cilm.project.settings import as_given
from cilm.project.status import ENDING, read_record
from cilm.runtime.errors import InputError, unknown, whole_number
from cilm.runtime.listener import Listener
from cilm.runtime.notices import Notice
from cilm.runtime.parallel import using
from cilm.runtime.progress import listening
from cilm.simulation.control.programmes import Part
from cilm.simulation.predict import BASELINE, Prediction, predict
from cilm.text.wording import amount
from cilm.workflows.scenarios import default_controls, examples_after
from cilm.workflows.typed.options_file import as_settings

SCENARIO = "your scenario"
"""The name of the scenario in a trial's prediction."""
_RADIUS = {"cull": "cull_radius", "vaccinate": "vaccinate_radius", "zone": "zone_radius"}
"""The setting that the radius moves, for each measure."""
_WIDEST = 4
"""How many times the largest starting radius a slider reaches."""


class Levers(NamedTuple):
    """What a user can move."""

    measure: str
    """A key of `Explorer.measures`."""
    radius: float
    capacity: int | None = None
    """The most that the teams can do in a step, or None for no limit. Zones take no teams."""
    start: int = 0
    """The place in `Explorer.start_labels` of the step from which it applies."""


class Trial(NamedTuple):
    """One scenario beside the baseline."""

    control: str
    """Its settings, as `Project.keep_scenario` takes them."""
    sentences: list[str]
    prediction: Prediction
    concerns: list[Concern]


@lru_cache(maxsize=2)
def explorer_for(run: Run) -> "Explorer":
    """The explorer of a finished run. It is kept, as a fit takes a while to load."""
    return Explorer(run)


class Explorer:
    """Tries scenarios on one run's fit.

    Attributes:
        measures: The words for each measure that suits the outbreak. There are none without positions.
        start_labels: The steps of the forecast, as the user writes them.
        max_radius: A reasonable end for a slider.
    """

    def __init__(self, run: Run) -> None:
        self._asked = read_record(run.folder / ENDING).get("forecast", {})
        if not self._asked:
            raise InputError(f"Run {run.name} has not finished, so it has no fit.", code="not-finished")
        self._given = as_given(run.settings())
        self._one_at_a_time = threading.Lock()
        self.fit = fit = load(inside(run.results, self._asked["fit"]))
        self.distance_unit = fit.outbreak.distance_unit
        self._first = fit.window.last + 1
        self.start_labels = [
            fit.outbreak.calendar.label(self._first + n) for n in range(self._asked["steps"])
        ]
        self._usual = self._usual_measures()
        words = words_for(fit.outbreak.host, AS_NAMED)
        names = {
            "cull": f"Ring {words.cull.noun}",
            "vaccinate": f"Ring {words.vaccinate.noun}",
            "zone": "Zones",
        }
        self.measures = {measure: names[measure] for measure in self._usual}
        self.max_radius = _WIDEST * max((self.levers_for(each).radius for each in self.measures), default=0.0)

    @property
    def start_values(self) -> Levers | None:
        """Where the levers stand at first, or None if there is no measure to try."""
        return next(map(self.levers_for, self.measures), None)

    def levers_for(self, measure: str) -> Levers:
        """A measure as the response in force has it, or else as the report's example does."""
        control = self._usual[measure]
        wait = InForce.of(control, self.fit.outbreak.calendar).start - self._first
        capacity = None if measure == "zone" or control.capacity is None else int(control.capacity)
        start = int(np.clip(wait, 0, len(self.start_labels) - 1))
        return Levers(measure, float(getattr(control, _RADIUS[measure])), capacity, start)

    def try_out(self, levers: Levers) -> Trial:
        """Simulate the scenario that some levers describe, as a change to any response in force."""
        text = _as_text(self._settings(levers))
        # As part of a job, the prediction returns its warnings and does not raise them.
        with self._one_at_a_time, listening(Listener()), using(self._given.get("threads"), in_job=True):
            prediction = predict(
                self.fit,
                self._asked["steps"],
                simulations=self._asked["simulations"],
                controls={SCENARIO: Control.parse(text)},
                costs=self._given.get("costs"),
                combine=self._given.get("combine", True),
                seed=self._asked["seed"],
            )
        notices = [*self._cautions(), *prediction.notices]
        concerns = [concern_of(notice, {}) for notice in notices]
        return Trial(text, _sentences(prediction), prediction, concerns)

    @property
    def examples(self) -> list[str]:
        """The scenarios that a report compares unless it is given others, as the setting `controls` would name them."""
        return [f"{name}:{_as_text(control.stated)}" for name, control in examples_after(self.fit).items()]

    def _usual_measures(self) -> dict[str, Control]:
        """For each measure that can be tried, the control whose other settings it keeps. Those in force are first."""
        outbreak, model = self.fit.outbreak, self.fit.model
        in_force = [each for each in model.response if InForce.of(each, outbreak.calendar).end >= self._first]
        usual: dict[str, Control] = {}
        for control in [*in_force, *default_controls(outbreak, model, self._first).values()]:
            for measure, setting in _RADIUS.items():
                if getattr(control, setting) is not None:
                    usual.setdefault(measure, control)
        return usual

    def _settings(self, levers: Levers) -> dict[str, Any]:
        if levers.measure not in self._usual:
            raise unknown("measure", levers.measure, self._usual)
        usual = self._usual[levers.measure]
        part = Part.ZONES if levers.measure == "zone" else Part.RINGS
        settings = {name: value for name, value in usual.stated.items() if name in (*part.value, "end")}
        settings[_RADIUS[levers.measure]] = levers.radius
        if part is Part.RINGS and levers.capacity is not None:
            settings["capacity"] = levers.capacity
        elif (
            "capacity" in settings
        ):  # A scenario cannot drop the response's limit, so it raises it out of reach.
            settings["capacity"] = self.fit.outbreak.n_hosts
        if start := whole_number("The start", levers.start, 0, len(self.start_labels) - 1):
            settings["start"] = self.start_labels[start]
        return settings

    def _cautions(self) -> list[Notice]:
        """What the run's report holds against any comparison of scenarios."""
        cautions = []
        if self._asked["is_withheld"]:
            cause = (
                "The report compares no scenarios, as its forecast would mislead. These numbers would too."
            )
            cautions.append(Notice(cause, "See the report's warnings.", code="scenarios-withheld"))
        if self._asked["is_early"]:
            cautions.append(
                Notice("The record is still short, so this comparison may change.", code="short-record")
            )
        return cautions


def _as_text(settings: Mapping[str, Any]) -> str:
    """A control's settings as they are typed, with 3 in place of 3.0."""
    return as_settings(
        {name: f"{each:.15g}" if isinstance(each, float) else each for name, each in settings.items()}
    )


def _sentences(prediction: Prediction) -> list[str]:
    """What the scenario is, and whether it makes a difference."""
    words, cases = words_for(prediction.host, AS_NAMED), f"{prediction.case_noun}s"
    difference, until = prediction.difference(SCENARIO), prediction.calendar.label(prediction.window.last)
    against = f"against {prediction.baseline_name}"
    if difference.chance_same == 1:
        effect = f"It makes no difference to the {cases} up to {until}, {against}."
    elif not difference.is_clear:
        effect = f"It makes no clear difference to the {cases} up to {until}, {against}."
    else:
        verb = "averts" if difference.mean < 0 else "adds"
        effect = (
            f"On average it {verb} {amount(abs(difference.mean), 2)} {cases} up to {until}, {against}. There are "
            f"fewer in {prediction.describe_share(difference.chance_less)}, and more in "
            f"{prediction.describe_share(difference.chance_more)}."
        )
    sentences = [
        " ".join([effect, *_losses(prediction)]),
        f"The scenario: {prediction.describe_measures(SCENARIO, words)}.",
    ]
    for quantity, done in (("culls", words.cull.done), ("vaccinated", words.vaccinate.done)):
        work = prediction.difference(SCENARIO, quantity=quantity)
        if work.is_clear:
            change = f"{amount(abs(work.mean), 2)} {'more' if work.mean > 0 else 'fewer'}"
            sentences.insert(-1, f"On average, {change} {words.many} are {done} in rings.")
    return sentences


def _losses(prediction: Prediction) -> Iterator[str]:
    """What the scenario comes to once the uninfected that it culls are counted, which can outweigh what it averts."""
    if not any(map(prediction.culls_in, (BASELINE, SCENARIO))):
        return
    words, lost = words_for(prediction.host, AS_NAMED), prediction.difference(SCENARIO, quantity="lost")
    change = (
        f"{amount(abs(lost.mean), 2)} {'more' if lost.mean > 0 else 'fewer'}"
        if lost.is_clear
        else "about as many"
    )
    yield f"Counting the uninfected that are {words.cull.done} too, {change} {words.many} are lost in all."
