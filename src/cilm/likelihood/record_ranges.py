"""The steps at which each individual's own record allows it to have been infected, and to have had its onset."""

from typing import NamedTuple

import numpy as np

from cilm.model.observation import ACCURACIES, Observation
from cilm.runtime.arrays import Bools, Floats
from cilm.runtime.errors import InputError
from cilm.text.shell import option
from cilm.text.wording import counted


class Ranges(NamedTuple):
    """In the record's steps, with both ends included."""

    infected_from: Floats
    infected_by: Floats
    onset_from: Floats
    onset_by: Floats
    lag: Floats
    """The latent period, where it is not uncertain."""
    may_escape: Bools


def find_ranges(observation: Observation) -> Ranges:
    """Refuses a record that allows no history."""
    evidence, today, size = observation.evidence, observation.window.last, len(observation.outbreak)
    latent, cryptic = observation.durations["latent"], observation.durations["cryptic"]
    onset_from, onset_by = evidence.onset_from, evidence.onset_by
    if evidence.detected is not None:
        onset_by = np.fmin(onset_by, evidence.detected)

    # A perfect test bounds the step from which the infection shows.
    sensitive, specific = (observation.is_perfect(name) for name in ACCURACIES)
    tests, shows_from = evidence.tests, np.full(size, -np.inf)
    if sensitive:
        np.maximum.at(shows_from, tests.who[~tests.positive], tests.step[~tests.positive] + 1)
    shows_by = np.nan_to_num(tests.first_positive(size), nan=np.inf) if specific else np.full(size, np.inf)
    _refuse(
        observation,
        shows_from > shows_by,
        "a negative result comes with or after a positive one, and the tests are taken as perfect",
        f"Correct the results, or allow for mistakes, as with {option('sensitivity', 'beta(18, 2)')} "
        f"{option('specificity', 'beta(98, 2)')}.",
    )
    wait = 0 if cryptic.uncertain else cryptic.given or 0
    onset_by = np.minimum(onset_by, shows_by - wait)
    onset_from = onset_from if cryptic.uncertain else np.maximum(onset_from, shows_from - wait)

    lag = np.full(size, 0.0 if latent.uncertain else latent.given or 0.0)
    if latent.given is None:  # as recorded
        lag = np.where(np.isfinite(evidence.onset_by), evidence.onset_by, today + 1) - evidence.infected_from
        lag = np.where(np.isfinite(lag), np.maximum(lag, 0), 0)
    infected_from = evidence.infected_from
    infected_from = infected_from if latent.uncertain else np.maximum(infected_from, onset_from - lag)
    infected_by = np.fmin(
        np.minimum(np.minimum(evidence.infected_by, onset_by - lag), today), evidence.culled
    )
    may_escape = np.isinf(evidence.infected_by) & np.isinf(onset_by)
    _refuse(
        observation,
        ~may_escape & ((infected_from > infected_by) | (onset_from > onset_by)),
        "its times, bounds and results leave no step for its infection",
        "Check them against --latent and --cryptic. Allow for variation with --uncertain latent, or for "
        "mistaken tests with --sensitivity and --specificity.",
    )
    if (early := ~may_escape & (infected_by < observation.start)).any():
        label, unit = observation.outbreak.calendar.label, observation.outbreak.calendar.unit
        needed = int(observation.window.first - infected_by[early].min())
        raise InputError(
            f"A lookback of {counted(observation.lookback, unit)} is too short for the first cases: it allows no "
            f"infection before {label(observation.start)}, and the record of "
            f"{observation.outbreak.name(np.flatnonzero(early))} needs one by {label(infected_by[early].min())}. "
            f"Give a --lookback of {needed} or more, or leave it out."
        )
    if (absences := observation.outbreak.absences) is not None:
        there = absences.cut(np.arange(size), np.maximum(infected_from, observation.start), infected_by)[0]
        _refuse(
            observation,
            ~may_escape & (np.bincount(there, minlength=size) == 0),
            "it is absent at every step at which it could have been infected",
            "Check its spells of presence against its times, --latent and --lookback.",
        )
    return Ranges(
        np.maximum(infected_from, observation.start), infected_by, onset_from, onset_by, lag, may_escape
    )


def _refuse(observation: Observation, where: Bools, cause: str, remedy: str) -> None:
    if where.any():
        who = observation.outbreak.name(np.flatnonzero(where))
        raise InputError(f"No history can explain the record of {who}: {cause}. {remedy}")
