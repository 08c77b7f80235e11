"""The sliders of a scenario, and its outcome as the page shows it."""

import base64
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from cilm.data.host import AS_NAMED, words_for
from cilm.project.scenario import SCENARIO, Explorer, Levers, Trial
from cilm.reporting.plots import style
from cilm.reporting.plots.outlook_plots import plot_scenario
from cilm.simulation.predict import BASELINE
from cilm.text.wording import fixed, length

_ROUND_NUMBERS = [
    float(f"{digits}e{power}") for power in range(-6, 9) for digits in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
]
_SMALLEST_RADIUS = 1 / 40
"""As a share of the largest."""
_MOST_CAPACITY = 1000


class Slider(NamedTuple):
    """One lever. Its positions are round values, and the value that is in force."""

    label: str
    values: list[Any]
    position: int
    words: str
    """Its present value."""


class Outcome(NamedTuple):
    """A trial, ready to be shown."""

    trial: Trial
    picture: str
    """The address of an image, which holds the image itself."""
    totals: dict[str, list[str]]
    """For each thing that is counted, its estimate under the baseline and then under the scenario."""


def sliders(explorer: Explorer, levers: Levers) -> dict[str, Slider]:
    """The sliders for a measure, by the names of their levers."""
    usual, calendar = explorer.levers_for(levers.measure), explorer.fit.outbreak.calendar
    hosts, unit = explorer.fit.outbreak.words, explorer.distance_unit or "map units"

    def slider(label: str, values: Iterable[Any], value: Any, in_words: Callable[[Any], str]) -> Slider:
        listed = list(values)
        return Slider(label, listed, listed.index(value), in_words(value))

    def capacity_in_words(capacity: int | None) -> str:
        return "No limit" if capacity is None else f"{hosts.counted(capacity)} a {calendar.unit}"

    def start_in_words(start: int) -> str:
        return explorer.start_labels[start] if start else "At once"

    radii = {each for each in _ROUND_NUMBERS if _SMALLEST_RADIUS <= each / explorer.max_radius <= 1}
    capacities = {int(each) for each in _ROUND_NUMBERS if 1 <= each <= _MOST_CAPACITY} | {usual.capacity or 0}
    found = {
        "radius": slider(
            "Radius", sorted(radii | {usual.radius}), levers.radius, lambda size: length(size, unit)
        ),
        "capacity": slider("Teams can do", [*sorted(capacities), None], levers.capacity, capacity_in_words),
        "start": slider("Starting", range(len(explorer.start_labels)), levers.start, start_in_words),
    }
    if levers.measure == "zone":  # which takes no teams
        del found["capacity"]
    return found


def name_for(explorer: Explorer, levers: Levers) -> str:
    """What a report calls a scenario that is kept, such as "Ring cull, 3 km, no limit, at once"."""
    settings = [each.words.lower() for each in sliders(explorer, levers).values()]
    return ", ".join([explorer.measures[levers.measure], *settings])


def work_out(explorer: Explorer, levers: Levers) -> Outcome:
    """Simulate a scenario and draw it."""
    trial = explorer.try_out(levers)
    prediction = trial.prediction
    with style.for_files():
        image = style.render(plot_scenario(prediction, SCENARIO), "png")

    words, both = words_for(prediction.host, AS_NAMED), (BASELINE, SCENARIO)
    counted = {"cases": f"New {prediction.case_noun}s"}
    if any(map(prediction.culls_in, both)):
        counted["culls"] = f"{words.cull.done.capitalize()} in rings"
        counted["lost"] = f"Lost in all: infected, or {words.cull.done} uninfected"
    if any(map(prediction.vaccinates_in, both)):
        counted["vaccinated"] = words.vaccinate.done.capitalize()
    totals = {
        label: [_estimate(*prediction.band(name, quantity)) for name in both]
        for quantity, label in counted.items()
    }
    return Outcome(trial, f"data:image/png;base64,{base64.b64encode(image).decode()}", totals)


def _estimate(median: float, low: float, high: float) -> str:
    return f"{fixed(median)} ({fixed(low)} to {fixed(high)})"
