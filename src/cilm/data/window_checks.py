"""Warnings about a window that does not suit the record."""

from typing import Any

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window, when_cases_came, window_ends
from cilm.runtime.notices import Notice
from cilm.text.shell import option
from cilm.text.wording import counted


def window_warnings(outbreak: Outbreak, window: Any, hidden: bool = False) -> tuple[Notice, ...]:
    """What the user should know about the window that they gave, or left to the default.

    `window` is as the user gave it, and `hidden` says whether the model samples the times of infection.
    """
    if hidden or outbreak.partial:
        return tuple(_warnings_for_hidden_times(outbreak, window))
    return tuple(_warnings_for_exact_times(outbreak, window))


def why_not_exact(outbreak: Outbreak, window: Any) -> str | None:
    """A clause on why a fit that takes the record as exact would mislead in this window, or None if it would not."""
    if outbreak.partial:
        return "the record does not give every time of infection"
    steps = outbreak.window(window)
    if outbreak.survey_steps is not None:
        return outbreak.unobserved(steps)
    if not _runs_past_onsets(outbreak, steps.last):
        return None
    label = outbreak.calendar.label
    last_onset = np.nanmax(outbreak.onset)
    return (
        f"the window runs to {label(steps.last)}, and infections after "
        f"{label(last_onset - outbreak.steps_until_shown)} cannot have shown by the last recorded onset, at "
        f"{label(last_onset)}"
    )


def tests_after_removal(outbreak: Outbreak) -> list[Notice]:
    """A warning on results that may bear the date of the report, or that record only that a plant is gone."""
    if outbreak.tests is None:
        return []
    is_late = outbreak.tests.step > outbreak.culled[outbreak.tests.who]
    if not is_late.any():
        return []
    who = np.unique(outbreak.tests.who[is_late])
    return [
        Notice(
            f"Found {counted(int(is_late.sum()), 'result')} dated after the removal, for {outbreak.name(who)}. Each "
            "is used as a test made at that time, at which a removed case can still be positive.",
            "Date a result by when its sample was taken, and leave it blank if there was nothing left to test.",
            code="tests-after-removal",
            rows=outbreak.rows_of(who),
        )
    ]


def _is_open_ended(window: Any) -> bool:
    """Whether the user left the window's end to the default."""
    return not isinstance(window, Window) and window_ends(window)[1] is None


def _warnings_for_exact_times(outbreak: Outbreak, window: Any) -> list[Notice]:
    steps = outbreak.window(window)
    notes = []
    if not steps.holds(outbreak.infected).any():
        notes.append(
            Notice(
                f"Nobody is infected in the window {outbreak.calendar.span(*steps)}. {when_cases_came(outbreak)}",
                "Check --window.",
                code="no-cases-in-window",
                options={"window": None},
            )
        )
    if outbreak.last_survey is not None:
        notes += _steps_between_surveys(outbreak, window)
        notes += _ends_after_last_survey(outbreak, steps.last, outbreak.last_survey)
    elif _is_open_ended(window):
        notes += _ends_while_spreading(outbreak, steps.last)
    elif _runs_past_onsets(outbreak, steps.last):
        notes.append(_infections_not_yet_shown(outbreak, steps))
    return notes


def _steps_between_surveys(outbreak: Outbreak, window: Any) -> list[Notice]:
    reason = why_not_exact(outbreak, window)
    if not reason:
        return []
    return [
        Notice(
            f"In the window, {reason}. This fit takes the surveys as exact: it counts those steps as escapes, "
            "and dates each infection to the survey that found it, so alpha cannot be trusted.",
            "Give --uncertain infection, so that infections can fall between the surveys.",
            code="steps-between-surveys",
            options={"uncertain": ["infection"]},
        )
    ]


def _ends_after_last_survey(outbreak: Outbreak, last: int, last_survey: int) -> list[Notice]:
    if last <= last_survey:
        return []
    label = outbreak.calendar.label
    return [
        Notice(
            f"The window ends at {label(last)}, after the last survey at {label(last_survey)}. The steps between "
            "count as escapes that nobody observed.",
            "End --window at the last survey.",
            code="window-past-last-survey",
            options={"window": None},
        )
    ]


def _ends_while_spreading(outbreak: Outbreak, last: int) -> list[Notice]:
    """The default window stops at the last infection, and so leaves out any escapes that were observed later."""
    n_infectious = _count_spreading(outbreak, last + 1, np.inf)
    if not n_infectious:
        return []
    if outbreak.steps_until_shown:
        lag = counted(outbreak.steps_until_shown, outbreak.calendar.unit)
        advice = (
            f"If observation went on after the last onset, end --window {lag} before it stopped, as later "
            "infections cannot have shown."
        )
    else:
        advice = "If observation went on after that, end --window when it stopped."
    return [
        Notice(
            f"The window ends at the last infection, {outbreak.calendar.label(last)}, with "
            f"{outbreak.words.counted(n_infectious)} still infectious or about to be.",
            f"{advice} Leaving out the later escapes biases alpha upward.",
            code="window-ends-at-last-case",
            options={"window": None},
        )
    ]


def _count_spreading(outbreak: Outbreak, first: float, last: float) -> int:
    """How many are infectious at some step from first to last, or 0 if nobody is left for them to infect."""
    susceptible = np.isnan(outbreak.infected) & outbreak.history.at_risk(first)
    if not susceptible.any():
        return 0
    start, end = outbreak.history.infectious_steps(first, last)
    if outbreak.flocks is not None:
        end = np.minimum(end, outbreak.flocks.last)
    return int((start <= end).sum())


def _runs_past_onsets(outbreak: Outbreak, last: int) -> bool:
    """Whether a window that ends at `last` has steps whose infections could not show by the last recorded onset."""
    if not outbreak.steps_until_shown or np.isnan(outbreak.onset).all():
        return False
    last_shown = np.nanmax(outbreak.onset) - outbreak.steps_until_shown
    return bool(last > last_shown and _count_spreading(outbreak, last_shown + 1, last))


def _infections_not_yet_shown(outbreak: Outbreak, steps: Window) -> Notice:
    label = outbreak.calendar.label
    lag = outbreak.steps_until_shown
    last_onset = np.nanmax(outbreak.onset)
    last_shown = last_onset - lag
    shorter_window = None
    ending = "end the window earlier"
    if last_shown >= steps.first:
        shorter_window = outbreak.calendar.window_text(steps.first, last_shown)
        ending += f", with {option('window', shorter_window)}"
    return Notice(
        f"Only onsets are recorded, so an infection shows {counted(lag, outbreak.calendar.unit)} late. The window "
        f"ends at {label(steps.last)}, and the onsets at {label(last_onset)}: infections after {label(last_shown)} "
        "cannot have shown by then, and count as escapes, which biases alpha downward.",
        f"Unless observation went on to {label(steps.last + lag)}, give --uncertain infection, which allows for "
        f"those that have not shown, or {ending}.",
        code="infections-not-yet-shown",
        options={"uncertain": ["infection"], "window": shorter_window},
    )


def _warnings_for_hidden_times(outbreak: Outbreak, window: Any) -> list[Notice]:
    steps = outbreak.window(window, hidden=True)
    notes = _no_case_found(outbreak, steps)
    if _is_open_ended(window):
        notes += _ends_at_a_cull(outbreak, steps.last) or _ends_at_last_record(outbreak, steps.last)
    if not outbreak.partial:  # a partial record was given this warning when it was read
        notes += tests_after_removal(outbreak)
    return notes


def _no_case_found(outbreak: Outbreak, steps: Window) -> list[Notice]:
    found = outbreak.found
    if any(steps.holds(times).any() for times in (found, outbreak.detected) if times is not None):
        return []
    if np.isnan(found).all():
        when = "No case is recorded."
    else:
        when = f"Cases were found from {outbreak.calendar.span(np.nanmin(found), np.nanmax(found))}."
    return [
        Notice(
            f"No new case is found in the window {outbreak.calendar.span(*steps)}. {when}",
            "Check --window.",
            code="no-cases-in-window",
            options={"window": None},
        )
    ]


def _ends_at_a_cull(outbreak: Outbreak, last: int) -> list[Notice]:
    """Where every cull counts as a test, one that is only planned would carry the default window into the future."""
    if not outbreak.tested_at_cull or outbreak.tests is None or np.isnan(outbreak.found).all():
        return []
    tests, last_found = outbreak.tests, np.nanmax(outbreak.found)
    latest = tests.who[tests.step == last]
    if last <= last_found or not len(latest) or (outbreak.culled[latest] != last).any():
        return []
    label = outbreak.calendar.label
    return [
        Notice(
            f"The last case was found at {label(last_found)}, and the window runs on to {label(last)} only because "
            "a cull then counts as a negative test. If that cull is only planned, the steps up to it count as steps "
            "with no case, and the outbreak seems to slow.",
            "End --window today.",
            code="window-ends-at-a-cull",
            options={"window": None},
        )
    ]


def _ends_at_last_record(outbreak: Outbreak, last: int) -> list[Notice]:
    # Between tests or surveys nobody is looking, so the lack of a record says nothing.
    is_always_watched = outbreak.detected is not None or outbreak.tests is None
    could_still_be_found = np.isnan(outbreak.found) & ~(outbreak.culled <= last)
    if not (is_always_watched and could_still_be_found.any()):
        return []
    return [
        Notice(
            f"The window ends at the last record of a case or test, {outbreak.calendar.label(last)}, and the "
            "results describe that time.",
            "If observation went on, end --window when it stopped, or today: steps in which no case was found are "
            "evidence too.",
            code="window-ends-at-last-record",
            options={"window": None},
        )
    ]
