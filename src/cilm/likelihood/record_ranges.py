"""The steps at which each individual's own record allows it to have been infected, and to have had its onset."""

from typing import Any, NamedTuple

import numpy as np

from cilm.model.observation import Observation
from cilm.runtime.arrays import Bools, Floats
from cilm.runtime.errors import InputError
from cilm.text.shell import option
from cilm.text.wording import counted


class Ranges(NamedTuple):
    """For each individual, the first and the last step at which each event can have happened, both included."""

    infected_from: Floats
    infected_by: Floats
    onset_from: Floats
    onset_by: Floats
    lag: Floats
    """The latent period. It is 0 if that is uncertain."""
    may_escape: Bools
    """Whether the record allows that it has not been infected at all."""


def find_ranges(observation: Observation) -> Ranges:
    """Work out what each individual's record allows, and refuse a record that allows no history."""
    evidence, outbreak = observation.evidence, observation.outbreak
    if outbreak.flocks is not None:
        outbreak.flocks.check_reaches(observation.start, outbreak.calendar)
    onset_from, onset_by = _onset_range(observation)
    lag = _known_latent_periods(observation)

    infected_from = evidence.infected_from
    if not observation.durations["latent"].uncertain:
        infected_from = np.maximum(infected_from, onset_from - lag)
    infected_by = np.minimum(evidence.infected_by, onset_by - lag)
    infected_by = np.fmin(np.minimum(infected_by, observation.window.last), evidence.gone)
    may_escape = np.isinf(evidence.infected_by) & np.isinf(onset_by)
    _refuse(
        observation,
        ~may_escape & ((infected_from > infected_by) | (onset_from > onset_by)),
        "its times, bounds and results leave no step for its infection",
        "Check them against --latent and --cryptic. Allow for variation with --uncertain latent, or for "
        "mistaken tests with --sensitivity and --specificity.",
        code="no-step-for-infection",
        options={
            "latent": None,
            "cryptic": None,
            "uncertain": ["latent"],
            "sensitivity": None,
            "specificity": None,
        },
    )

    infected_from = np.maximum(infected_from, observation.start)
    ranges = Ranges(infected_from, infected_by, onset_from, onset_by, lag, may_escape)
    _check_lookback(observation, ranges)
    _check_presence(observation, ranges)
    return ranges


def _onset_range(observation: Observation) -> tuple[Floats, Floats]:
    """The first and last step for each onset, given any recorded onset, detection and perfect tests."""
    evidence, cryptic = observation.evidence, observation.durations["cryptic"]
    onset_from, onset_by = evidence.onset_from, evidence.onset_by
    if evidence.detected is not None:
        onset_by = np.fmin(onset_by, evidence.detected)
    shows_from, shows_by = _showing_range(observation)
    if cryptic.uncertain:  # it can be 0, or as long as any negative result needs
        return onset_from, np.minimum(onset_by, shows_by)
    wait = cryptic.given or 0
    return np.maximum(onset_from, shows_from - wait), np.minimum(onset_by, shows_by - wait)


def _showing_range(observation: Observation) -> tuple[Floats, Floats]:
    """The first and last step from which each infection can have begun to show in tests.

    With perfect sensitivity, that is after its last negative. With perfect specificity, it is by its first positive.
    """
    tests, size = observation.evidence.tests, len(observation.outbreak)
    shows_from = np.full(size, -np.inf)
    shows_by = np.full(size, np.inf)
    if observation.is_perfect("sensitivity"):
        np.maximum.at(shows_from, tests.who[~tests.positive], tests.step[~tests.positive] + 1)
    if observation.is_perfect("specificity"):
        shows_by = np.nan_to_num(tests.first_positive(size), nan=np.inf)
    imperfect = {"sensitivity": "beta(18, 2)", "specificity": "beta(98, 2)"}
    flags = " ".join(option(name, prior) for name, prior in imperfect.items())
    _refuse(
        observation,
        shows_from > shows_by,
        "a negative result comes with or after a positive one, and the tests are taken as perfect",
        f"Correct the results, or allow for mistakes, as with {flags}.",
        code="negative-after-positive",
        options=imperfect,
    )
    return shows_from, shows_by


def _known_latent_periods(observation: Observation) -> Floats:
    """Each individual's latent period: the user's, or as recorded, or 0 if it is uncertain."""
    evidence, latent = observation.evidence, observation.durations["latent"]
    if latent.given is not None:
        return np.full(len(observation.outbreak), 0.0 if latent.uncertain else latent.given or 0.0)
    # One who has had no onset yet is latent until after the window.
    onset = np.where(np.isfinite(evidence.onset_by), evidence.onset_by, observation.window.last + 1)
    recorded = onset - evidence.infected_from
    return np.where(np.isfinite(recorded), np.maximum(recorded, 0), 0)


def _check_lookback(observation: Observation, ranges: Ranges) -> None:
    """Refuse a lookback that starts after some case must have been infected."""
    too_early = np.flatnonzero(~ranges.may_escape & (ranges.infected_by < observation.start))
    if not len(too_early):
        return
    outbreak, calendar = observation.outbreak, observation.outbreak.calendar
    earliest = ranges.infected_by[too_early].min()
    needed = int(observation.window.first - earliest)
    raise InputError(
        f"A lookback of {counted(observation.lookback, calendar.unit)} is too short for the first cases: it allows "
        f"no infection before {calendar.label(observation.start)}, and the record of {outbreak.name(too_early)} "
        f"needs one by {calendar.label(earliest)}.",
        f"Give a --lookback of {needed} or more, or leave it out.",
        code="lookback-too-short",
        rows=outbreak.rows_of(too_early),
        options={"lookback": needed},
    )


def _check_presence(observation: Observation, ranges: Ranges) -> None:
    """Refuse a case that was absent throughout its range."""
    absences, size = observation.outbreak.absences, len(observation.outbreak)
    if absences is None:
        return
    were_there = absences.cut(np.arange(size), ranges.infected_from, ranges.infected_by)[0]
    remedy = "Check its spells of presence against its times, --latent and --lookback."
    if observation.outbreak.flocks is not None:
        remedy += (
            " A flock arrives clean, so it cannot be found within a latent period of that. If it came infected, "
            "start its spell earlier."
        )
    _refuse(
        observation,
        ~ranges.may_escape & (np.bincount(were_there, minlength=size) == 0),
        "it is absent at every step at which it could have been infected",
        remedy,
        code="infected-while-absent",
        options={"latent": None, "lookback": None},
    )


def _refuse(
    observation: Observation, at_fault: Bools, reason: str, remedy: str, *, code: str, options: dict[str, Any]
) -> None:
    """Refuse the record if any individual is at fault."""
    if at_fault.any():
        outbreak, who = observation.outbreak, np.flatnonzero(at_fault)
        cause = f"No history can explain the record of {outbreak.name(who)}: {reason}."
        raise InputError(cause, remedy, code=code, rows=outbreak.rows_of(who), options=options)
