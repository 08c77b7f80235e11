"""Warnings about a window that does not suit the record."""

from typing import Any

import numpy as np

from cilm.data.outbreak import Outbreak, Window, window_ends
from cilm.text.shell import option
from cilm.text.wording import counted


def window_warnings(outbreak: Outbreak, window: Any) -> tuple[str, ...]:
    """What the user should know about the window that they gave, or left to the default."""
    first, last = outbreak.window(window)
    end, notes = outbreak.calendar.label(last), []
    unseen = (outbreak.latent or 0) * outbreak.from_onsets  # steps for which an infection is not yet recorded
    if not Window(first, last).holds(outbreak.infected).any():
        notes.append(
            f"Nobody is infected in the window {outbreak._span(first, last)}. "
            f"{outbreak._infections()} Check --window."
        )
    if outbreak.last_survey is not None:
        if last > outbreak.last_survey:
            notes.append(
                f"The window ends at {end}, after the last survey at "
                f"{outbreak.calendar.label(outbreak.last_survey)}. The steps between count as escapes that "
                "nobody observed. End --window at the last survey."
            )
    elif not isinstance(window, Window) and window_ends(window)[1] is None:
        if infectious := _spreading(outbreak, last + 1, np.inf):
            when = f"{counted(unseen, outbreak.calendar.unit)} before" if unseen else "when"
            why = ", as later infections cannot have shown" * bool(unseen)
            after = "the last onset" if unseen else "that"
            notes.append(
                f"The window ends at the last infection, {end}, with {counted(infectious, 'individual')} "
                f"still infectious or about to be. If observation went on after {after}, end --window {when} "
                f"it stopped{why}. Leaving out the later escapes biases alpha upward."
            )
    elif unseen and not np.isnan(outbreak.onset).all():
        notes += _unseen_warnings(outbreak, unseen, first, last)
    return tuple(notes)


def _spreading(outbreak: Outbreak, first: float, last: float) -> int:
    """How many are infectious at some step from first to last, if anyone is left for them to infect."""
    start, end = outbreak.history.infectious_steps(first, last)
    left = np.isnan(outbreak.infected) & outbreak.history.at_risk(first)
    return int((start <= end).sum()) if left.any() else 0


def _unseen_warnings(outbreak: Outbreak, unseen: int, first: int, last: int) -> list[str]:
    label, recorded = outbreak.calendar.label, np.nanmax(outbreak.onset)
    shown = recorded - unseen
    if last <= shown or not _spreading(outbreak, shown + 1, last):
        return []
    earlier = (" to " if ":" in label(first) + label(shown) else ":").join(map(label, (first, shown)))
    return [
        f"Only onsets are recorded, so an infection shows {counted(unseen, outbreak.calendar.unit)} "
        f"late. The window ends at {label(last)}, and the onsets at {label(recorded)}: infections after "
        f"{label(shown)} cannot have shown by then, and count as escapes, which biases alpha downward. Unless "
        f"observation went on to {label(last + unseen)}, end the window earlier"
        + (f", with {option('window', earlier)}." if shown >= first else ".")
    ]
