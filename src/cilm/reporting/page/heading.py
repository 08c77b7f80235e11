"""What stands above the five answers: the line under the title, and the picture."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.evaluation.quantities import case_steps
from cilm.reporting import wording
from cilm.reporting.page.blocks import Picture
from cilm.reporting.plots import style
from cilm.reporting.plots.fans import Fan
from cilm.reporting.plots.outlook_panels import Panel, outlook_panels
from cilm.reporting.plots.outlook_plots import NARROW, WIDE, plot_outlook
from cilm.reporting.results import Results
from cilm.text.wording import counted


def subtitle(results: Results) -> str:
    """Whom the report is about, the time that it calls "now", and the length of a step if that has no name."""
    outbreak, last = results.outbreak, results.fit.window.last
    when = wording.whole_step(last, outbreak)
    as_of = "as of the end of" if outbreak.calendar.step > 1 else "as of"
    sentences = [f"{outbreak.words.counted(outbreak.n_hosts)}, {as_of} {when}."]
    if (case_steps(results.fit) > last).any():
        sentences.append("The file's later cases are not used.")
    if outbreak.calendar.unit == "step":
        sentences.append(f"A step is {_length_of_step(outbreak)}.")
    return " ".join(sentences)


def _length_of_step(outbreak: Outbreak) -> str:
    calendar = outbreak.calendar
    if calendar.origin:  # with dates, the length names its own unit
        return calendar.length
    if calendar.time_unit:
        return wording.many(calendar.length, calendar.time_unit)
    return f"{wording.many(calendar.length, 'unit')} of the recorded times"


class LeadPicture(NamedTuple):
    """The first screen's picture, in two shapes, since a wide one's text would be too small on a phone."""

    wide: Picture
    narrow: Picture


def lead_picture(results: Results) -> LeadPicture:
    """Draw the record and the forecast, with a description for a reader who cannot see them."""
    description = " ".join(
        sentence for panel in outlook_panels(results) for sentence in _describe(panel, results)
    )
    with style.for_files():
        wide, narrow = (
            Picture.of(plot_outlook(results, ax=style.new_axes(size)), "The outlook", "", description)
            for size in (WIDE, NARROW)
        )
    return LeadPicture(wide, narrow)


def _describe(panel: Panel, results: Results) -> Iterator[str]:
    """What one panel shows: the record's peak, the latest estimate, and where the forecast ends."""
    outbreak, last = results.outbreak, results.fit.window.last
    yield f"{panel.title}."
    if len(cases := np.concatenate([panel.recorded, panel.found_otherwise])):
        steps, counts = np.unique(cases, return_counts=True)
        yield (
            f"The record has {counted(len(cases), 'case')} over {wording.span(Window(int(steps[0]), last), outbreak)}, "
            f"with a peak of {counts.max():,} for {wording.whole_step(int(steps[counts.argmax()]), outbreak)}."
        )
    if panel.estimated is not None:
        yield f"The estimate {_at_end(panel.estimated, outbreak)}."
    if panel.forecast is not None:
        yield f"The forecast {_at_end(panel.forecast, outbreak)}."
    if panel.remark:
        yield f"{panel.remark}."


def _at_end(fan: Fan, outbreak: Outbreak) -> str:
    """A phrase on the last step of a fan."""
    low, high = fan.outer[:, -1]
    if low == high:
        count = f"{low:,.0f}"
    elif fan.median is None:
        count = f"from {low:,.0f} to {high:,.0f}"
    else:
        count = f"{fan.median[-1]:,.0f} ({low:,.0f} to {high:,.0f})"
    return f"for {wording.whole_step(int(fan.steps[-1]), outbreak)} is {count}"
