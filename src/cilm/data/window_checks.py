"""Warnings about a window that does not suit the record."""

from typing import Any

import numpy as np

from cilm.data.outbreak import Outbreak, Window, window_ends
from cilm.text.shell import option
from cilm.text.wording import counted


def window_warnings(outbreak: Outbreak, window: Any, hidden: bool = False) -> tuple[str, ...]:
    """What the user should know about the window that they gave, or left to the default."""
    if hidden or outbreak.partial:
        return _hidden_warnings(outbreak, window)
    first, last = outbreak.window(window)
    end, notes, unseen = outbreak.calendar.label(last), [], _unseen(outbreak)
    if not Window(first, last).holds(outbreak.infected).any():
        notes.append(
            f"Nobody is infected in the window {outbreak._span(first, last)}. "
            f"{outbreak._infections()} Check --window."
        )
    if outbreak.last_survey is not None:
        if gaps := why_not_exact(outbreak, window):
            notes.append(
                f"In the window, {gaps}. This fit takes the surveys as exact: it counts those steps as escapes, "
                "and dates each infection to the survey that found it, so alpha cannot be trusted. Give "
                "--uncertain infection, so that infections can fall between the surveys."
            )
        if last > outbreak.last_survey:
            notes.append(
                f"The window ends at {end}, after the last survey at "
                f"{outbreak.calendar.label(outbreak.last_survey)}. The steps between count as escapes that "
                "nobody observed. End --window at the last survey."
            )
    elif _open_ended(window):
        if infectious := _spreading(outbreak, last + 1, np.inf):
            when = f"{counted(unseen, outbreak.calendar.unit)} before" if unseen else "when"
            why = ", as later infections cannot have shown" * bool(unseen)
            after = "the last onset" if unseen else "that"
            notes.append(
                f"The window ends at the last infection, {end}, with {outbreak.words.counted(infectious)} "
                f"still infectious or about to be. If observation went on after {after}, end --window {when} "
                f"it stopped{why}. Leaving out the later escapes biases alpha upward."
            )
    elif _runs_past_onsets(outbreak, last):
        notes.append(_unseen_warning(outbreak, first, last))
    return tuple(notes)


def why_not_exact(outbreak: Outbreak, window: Any) -> str | None:
    """Why a fit that takes the record as exact would mislead in this window, as a clause. Or None."""
    if outbreak.partial:
        return "the record does not give every time of infection"
    steps, label = outbreak.window(window), outbreak.calendar.label
    if outbreak.survey_steps is not None:
        return outbreak.unobserved(steps)
    if not _runs_past_onsets(outbreak, steps.last):
        return None
    recorded = np.nanmax(outbreak.onset)
    return (
        f"the window runs to {label(steps.last)}, and infections after {label(recorded - _unseen(outbreak))} "
        f"cannot have shown by the last recorded onset, at {label(recorded)}"
    )


def tests_after_removal(outbreak: Outbreak) -> list[str]:
    """A note on results that may bear the date of the report, or that record only that a plant is gone."""
    if outbreak.tests is None:
        return []
    late = outbreak.tests.who[outbreak.tests.step > outbreak.culled[outbreak.tests.who]]
    if not len(late):
        return []
    return [
        f"Found {counted(len(late), 'result')} dated after the removal, for {outbreak.name(np.unique(late))}. Each "
        "is used as a test made at that time, at which a removed case can still be positive. Date a result by "
        "when its sample was taken, and leave it blank if there was nothing left to test."
    ]


def _hidden_warnings(outbreak: Outbreak, window: Any) -> tuple[str, ...]:
    steps, notes = outbreak.window(window, hidden=True), []
    found = outbreak.found
    if not any(steps.holds(times).any() for times in (found, outbreak.detected) if times is not None):
        label, span = outbreak.calendar.label, "No case is recorded."
        if not np.isnan(found).all():
            span = f"Cases were found from {label(np.nanmin(found))} to {label(np.nanmax(found))}."
        notes.append(f"No new case is found in the window {outbreak._span(*steps)}. {span} Check --window.")
    # Between tests or surveys nobody is looking, so the lack of a record says nothing.
    watched = outbreak.detected is not None or outbreak.tests is None
    if watched and _open_ended(window) and (np.isnan(found) & ~(outbreak.culled <= steps.last)).any():
        notes.append(
            f"The window ends at the last record of a case or test, {outbreak.calendar.label(steps.last)}, and "
            "the results describe that time. If observation went on, end --window when it stopped, or today: "
            "steps in which no case was found are evidence too."
        )
    return (*notes, *([] if outbreak.partial else tests_after_removal(outbreak)))


def _open_ended(window: Any) -> bool:
    return not isinstance(window, Window) and window_ends(window)[1] is None


def _unseen(outbreak: Outbreak) -> int:
    """The steps for which an infection is not yet recorded."""
    return (outbreak.latent or 0) * outbreak.from_onsets


def _spreading(outbreak: Outbreak, first: float, last: float) -> int:
    """How many are infectious at some step from first to last, if anyone is left for them to infect."""
    start, end = outbreak.history.infectious_steps(first, last)
    left = np.isnan(outbreak.infected) & outbreak.history.at_risk(first)
    return int((start <= end).sum()) if left.any() else 0


def _runs_past_onsets(outbreak: Outbreak, last: int) -> bool:
    if not _unseen(outbreak) or np.isnan(outbreak.onset).all():
        return False
    shown = np.nanmax(outbreak.onset) - _unseen(outbreak)
    return bool(last > shown and _spreading(outbreak, shown + 1, last))


def _unseen_warning(outbreak: Outbreak, first: int, last: int) -> str:
    label, recorded, unseen = outbreak.calendar.label, np.nanmax(outbreak.onset), _unseen(outbreak)
    shown = recorded - unseen
    earlier = (" to " if ":" in label(first) + label(shown) else ":").join(map(label, (first, shown)))
    return (
        f"Only onsets are recorded, so an infection shows {counted(unseen, outbreak.calendar.unit)} "
        f"late. The window ends at {label(last)}, and the onsets at {label(recorded)}: infections after "
        f"{label(shown)} cannot have shown by then, and count as escapes, which biases alpha downward. Unless "
        f"observation went on to {label(last + unseen)}, give --uncertain infection, which allows for those that "
        "have not shown, or end the window earlier"
        + (f", with {option('window', earlier)}." if shown >= first else ".")
    )
