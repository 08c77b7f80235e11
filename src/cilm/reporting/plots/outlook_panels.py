"""What the picture on a report's first screen shows. It claims no more than the report's words do."""

from typing import NamedTuple

import numpy as np

from cilm.data.window import Window
from cilm.evaluation.verdicts.forecast import Outlook
from cilm.reporting.plots.fans import Fan
from cilm.reporting.results import Results
from cilm.runtime.arrays import Floats
from cilm.simulation.predict import BASELINE
from cilm.simulation.record import recorded_events

_PAST_PER_STEP_AHEAD = 7
_LEAST_PAST = 60
"""A longer past is cut to the larger of these, or the forecast would be too narrow to read."""
_RECORDED_AS = {
    "detections": "Cases reported",
    "first positives": "Cases found by tests",
    "onsets": "Cases showing first signs",
    "infections": "Cases recorded",
}
"""The title for each kind of record, as `Prediction.recorded` names it."""


class Panel(NamedTuple):
    """One quantity by step, from the start of the record to the end of the forecast."""

    title: str
    recorded: Floats
    """The step of each case in the record so far. It is empty if the quantity is only estimated."""
    found_otherwise: Floats
    """The step at which each of the other cases was found, such as by a test at a cull."""
    estimated: Fan | None
    forecast: Fan | None
    later: Floats
    """What the file records at each step of the forecast, with NaN once it ends."""
    remark: str = ""
    """What is said over the forecast's steps, if it is missing or in doubt."""


def outlook_panels(results: Results) -> list[Panel]:
    """The infections and, if the record counts something else, that too."""
    answer = results.verdicts.outlook.answer
    if not results.has_hidden_times or results.outbreak.infections_dated:
        panels = [_recorded_infections(results)]
        if results.forecast.foresees_records:
            panels.append(_record(results))
    elif answer is Outlook.WITHHELD:
        panels = [_record(results)]
    else:
        panels = [_estimated_infections(results), _record(results)]

    if answer is Outlook.WITHHELD:
        return [
            panel._replace(forecast=None, remark="This record cannot give a forecast") for panel in panels
        ]
    if answer is Outlook.ONLY_A_RANGE:
        panels = [_only_ranges(panel) for panel in panels]
        panels[0] = panels[0]._replace(remark="Too early for more than a range")
    if results.verdicts.trust.faults:
        panels[0] = panels[0]._replace(remark="Do not rely on this forecast yet")
    return panels


def _only_ranges(panel: Panel) -> Panel:
    return panel._replace(
        estimated=None if panel.estimated is None else panel.estimated.outer_only(),
        forecast=None if panel.forecast is None else panel.forecast.outer_only(),
    )


def _so_far(steps: Floats, results: Results) -> Floats:
    return steps[steps <= results.fit.window.last]


def _new_infections(results: Results) -> Fan:
    return Fan.of(results.forecast.window.steps, results.forecast.tally(BASELINE).incidence)


def _recorded_infections(results: Results) -> Panel:
    forecast = results.forecast
    return Panel(
        title=f"New {forecast.case_noun}s per {forecast.calendar.unit}, by time of infection",
        recorded=_so_far(results.outbreak.infected, results),
        found_otherwise=np.zeros(0),
        estimated=None,
        forecast=_new_infections(results),
        later=forecast.curve["observed"].to_numpy(float),
    )


def _estimated_infections(results: Results) -> Panel:
    assert results.undetected is not None
    curve = results.undetected.curve
    estimated = Fan(
        curve["step"].to_numpy(), curve["median"].to_numpy(), None, curve[["low", "high"]].to_numpy().T
    )
    return Panel(
        title=f"New infections per {results.forecast.calendar.unit}, found or not",
        recorded=np.zeros(0),
        found_otherwise=np.zeros(0),
        estimated=estimated,
        forecast=_new_infections(results),
        later=results.forecast.curve["observed"].to_numpy(float),
    )


def _record(results: Results) -> Panel:
    """With hidden times: the events that the record counts, and those that are forecast."""
    forecast, outbreak = results.forecast, results.outbreak
    _, events = recorded_events(outbreak)
    lacks_event = ~(events <= results.fit.window.last)
    later = forecast.recorded_curve()["observed"].to_numpy(float)
    fan, remark = None, ""
    if forecast.foresees_records:
        fan = Fan.of(forecast.window.steps, forecast.tally(BASELINE).detections, forecast.surveyed_steps)
    elif forecast.surveyed_steps is not None:
        remark = "No tests are assumed, so none is found"
    if forecast.surveyed_steps is not None:
        later = np.where(forecast.surveyed_steps, later, np.nan)
    return Panel(
        title=f"{_RECORDED_AS[forecast.recorded]} per {forecast.calendar.unit}",
        recorded=_so_far(events, results),
        found_otherwise=_so_far(outbreak.found[lacks_event], results),
        estimated=None,
        forecast=fan,
        later=later,
        remark=remark,
    )


def past_shown(panels: list[Panel], results: Results) -> Window:
    """The steps before the forecast that the picture has room for."""
    first, last = results.fit.window
    for panel in panels:
        first = int(np.concatenate([panel.recorded, panel.found_otherwise]).min(initial=first))
        if panel.estimated is not None:  # At the earliest steps, it seldom allows more than one infection.
            first = int(panel.estimated.steps[panel.estimated.outer[1] > 1].min(initial=first))
    room = max(_PAST_PER_STEP_AHEAD * len(results.forecast.window.steps), _LEAST_PAST)
    return Window(max(first, last - room + 1), last)
