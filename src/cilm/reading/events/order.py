"""Whether each individual's infection, onset, detection and removal come in a possible order."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.options.flag_names import LEAVE_OUT
from cilm.reading.request import POPULATION
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice
from cilm.text.wording import counted

_CORRECT = "Correct the times, or declare with --never a value that means never."

_FOUND_AT_CULL = (
    "If every cull was tested, and these cases were confirmed from its samples, give --tested-at-cull. If only some "
    "were, leave those detections blank and list the results in --tests, dated when the samples were taken. If a "
    "new flock was the case, give its spell in --present, with --restocking clean."
)

_NOUNS = {
    "infected": "infection",
    "onset": "onset",
    "detected": "detection",
    "culled": "removal",
    "earliest": "the earliest time of infection",
    "latest": "the latest time of infection",
}
"""What a message calls the time in each field of an `Outbreak`."""

_SEQUENCES = {
    ("detected", "culled"): "Detection comes after removal",
    ("infected", "culled"): "Removal comes before infection",
    ("infected", "onset"): "Onset comes before infection",
    ("infected", "detected"): "Detection comes before infection",
    ("onset", "detected"): "Detection comes before onset",
    ("earliest", "latest"): "The earliest time of infection comes after the latest",
    ("earliest", "infected"): "Infection lies outside its bounds",
    ("infected", "latest"): "Infection lies outside its bounds",
    ("earliest", "onset"): "The earliest time of infection comes after onset",
    ("earliest", "detected"): "The earliest time of infection comes after detection",
    ("earliest", "culled"): "The earliest time of infection comes after removal",
}
"""The pairs of fields that must be in order in a partial record, and what to say if they are not.

An onset may follow a cull, and a latest time may follow anything.
"""


def check_order_of_events(outbreak: Outbreak, latent: int | None, roles: Collection[str]) -> Outbreak:
    """Refuse impossible sequences, and return the outbreak with notes on unusual ones.

    `latent` is the user's own value, if they gave one, and `roles` are those of the columns that were read.
    """
    if outbreak.partial:
        _check_partial_order(outbreak)
        return outbreak
    _check_removals(outbreak, from_onsets="infected" not in roles and "survey" not in roles)
    if "infected" not in roles or "onset" not in roles:
        return outbreak
    _check_onsets(outbreak, latent)
    return _with_blank_onsets(outbreak, latent)


def about_individuals(error: InputError, outbreak: Outbreak, who: Ints) -> InputError:
    """An error with the rows of the individuals at fault, so that other faults can be sought without them."""
    return error if outbreak.rows is None else error.in_rows(POPULATION, outbreak.rows[who])


def _check_partial_order(outbreak: Outbreak) -> None:
    label = outbreak.calendar.label
    for (earlier, later), fault in _SEQUENCES.items():
        earlier_times, later_times = getattr(outbreak, earlier), getattr(outbreak, later)
        if earlier_times is None or later_times is None:
            continue
        who = np.flatnonzero(earlier_times > later_times)
        if not len(who):
            continue
        remedy = _CORRECT
        options = {"never": None}
        if (earlier, later) == ("detected", "culled"):
            remedy = f"{_CORRECT} {_FOUND_AT_CULL}"
            options |= dict.fromkeys(["tested_at_cull", "tests", "present", "restocking"])
        error = InputError(
            f"{fault} in {outbreak.name(who)} (the first has {_NOUNS[earlier]} at {label(earlier_times[who[0]])} "
            f"and {_NOUNS[later]} at {label(later_times[who[0]])}).",
            remedy,
            code="events-out-of-order",
            options=options,
        )
        raise about_individuals(error, outbreak, who)


def _check_removals(outbreak: Outbreak, from_onsets: bool) -> None:
    """In an exact record, nobody is infected after their removal."""
    remedy = _CORRECT
    options = {"never": None}
    if from_onsets:
        remedy = f"{_CORRECT} Infection is onset minus --latent."
        options["latent"] = None
    fault = Notice("Removal comes before infection", remedy, code="events-out-of-order", options=options)
    _raise_if_any(outbreak, outbreak.culled < outbreak.infected, outbreak.culled, fault)


def _check_onsets(outbreak: Outbreak, latent: int | None) -> None:
    """Where infections and onsets both have a column, each onset follows its infection, and by any `latent`."""
    infected, onset = outbreak.infected, outbreak.onset
    fault = Notice(
        "Onset comes before infection", _CORRECT, code="events-out-of-order", options={"never": None}
    )
    _raise_if_any(outbreak, onset < infected, onset, fault)

    fault = Notice(
        "There is an onset but no infection",
        "Fill in the infections, or give --onset alone with --latent.",
        code="onset-without-infection",
        options={"onset": None, "latent": None},
    )
    _raise_if_any(outbreak, np.isnan(infected) & ~np.isnan(onset), onset, fault)

    if latent is not None:
        fault = Notice(
            f"Onset does not follow --latent {latent}",
            "Leave out --latent to use the recorded onsets, or give --onset none to use --latent.",
            code="onsets-contradict-latent",
            options={"latent": LEAVE_OUT, "onset": "none"},
        )
        _raise_if_any(outbreak, np.abs(onset - infected - latent) > 0, onset, fault)


def _raise_if_any(outbreak: Outbreak, where: Bools, times: Floats, fault: Notice) -> None:
    """Raise a fault if anyone is marked. Its cause is completed with their rows, and the first one's `times`."""
    who = np.flatnonzero(where)
    if not len(who):
        return
    label = outbreak.calendar.label
    example = f"{label(times[who[0]])}, with infection at {label(outbreak.infected[who[0]])}"
    cause = f"{fault.cause} in {outbreak.name(who)} (the first is {example})."
    error = InputError(cause, fault.remedy, code=fault.code, options=fault.options)
    raise about_individuals(error, outbreak, who)


def _with_blank_onsets(outbreak: Outbreak, latent: int | None) -> Outbreak:
    """Settle the cases that have an infection and no onset.

    In a live outbreak the latest onsets are blank because they have not come yet. With a `latent` period, those are
    filled in. The others get a warning.
    """
    infected, onset, culled = outbreak.infected, outbreak.onset, outbreak.culled
    lacks_onset = ~np.isnan(infected) & np.isnan(onset)
    if latent is None:
        doubtful = lacks_onset & np.isnan(culled)
        lack = "no onset and no removal"
        outlook = "A forecast draws its onset from the recorded delays."
        options: dict[str, None] = {}
    else:
        today = np.fmax.reduce(np.append(infected, onset))
        removed_while_latent = culled <= infected + latent
        due = np.where(lacks_onset & ~removed_while_latent, infected + latent, np.nan)
        outbreak = replace(outbreak, onset=np.where(due >= today, due, onset))
        doubtful = due < today
        lack = "no onset"
        outlook = f"By --latent {latent} it is overdue."
        options = {"latent": None}

    who = np.flatnonzero(doubtful)
    if not len(who):
        return outbreak
    note = Notice(
        f"Found {counted(len(who), 'case')} with {lack}, in {outbreak.name(who)}. In a fit, a case with no onset "
        f"never transmits. {outlook}",
        "If it did transmit, fill in its onset.",
        code="cases-without-onset",
        rows=outbreak.rows_of(who),
        options=options,
    )
    return replace(outbreak, warnings=(*outbreak.warnings, note))
