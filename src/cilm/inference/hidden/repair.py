"""Bringing a history that was sampled under an earlier record into line with today's.

Only each individual's own record is heeded here. `start.mend` then finds a source for any infection that has lost its
own. The result is no draw from today's posterior, but only a place near it for a chain's warm-up to start from.
"""

import numpy as np

from cilm.data.history import Histories, History
from cilm.data.matching import NO_MATCH, Match
from cilm.likelihood.record_ranges import Ranges
from cilm.model.observation import Observation
from cilm.runtime.arrays import Floats, Ints


def carried_history(histories: Histories, number: int, match: Match) -> History:
    """One of an earlier fit's histories, for today's individuals and steps. Anyone new is uninfected in it."""
    who, *earlier_times = histories.listed(number)
    place = match.later_place[who]
    is_kept = place != NO_MATCH
    times = np.full((3, len(match.earlier_place)), np.nan)
    times[:, place[is_kept]] = np.array(earlier_times)[:, is_kept] + match.shift
    return History(*times)


def repaired(history: History, observation: Observation, ranges: Ranges) -> History:
    """The nearest history that each individual's record allows. `ranges` are those of `find_ranges`.

    A case is moved to the nearest step that is allowed, or given one if it is new. Any other infection that the record
    now rules out is dropped. So is one that is too recent to have infected anyone on record: its source may have gone,
    and the first sweep draws such infections afresh.
    """
    evidence, delay = observation.evidence, observation.durations["delay"].given or 0
    is_case = ~ranges.may_escape
    wanted = np.where(
        is_case & np.isnan(history.infected), ranges.infected_by - round(delay), history.infected
    )
    infected = np.full(len(wanted), np.nan)
    who = np.flatnonzero(~np.isnan(wanted))
    infected[who] = _nearest_allowed(who, wanted[who], observation, ranges)
    is_too_recent = wanted + 2 * ranges.lag >= observation.window.last
    infected[~is_case & ((infected != wanted) | is_too_recent)] = np.nan

    onset = infected + ranges.lag
    if (latent := observation.durations["latent"]).uncertain:
        earlier_length = np.nan_to_num(history.onset - history.infected, nan=round(latent.given or 0))
        onset = np.clip(infected + earlier_length, np.maximum(infected, ranges.onset_from), ranges.onset_by)

    period = observation.durations["period"]
    if period.uncertain:  # An end that no longer follows the onset is left open.
        ended = np.where(history.removed > onset, history.removed, np.nan)
    else:
        ended = onset + (np.nan if period.given is None else period.given)
    return History(infected, onset, np.fmin(ended, evidence.culled))


def _nearest_allowed(who: Ints, wanted: Floats, observation: Observation, ranges: Ranges) -> Floats:
    """For some individuals, the step nearest to `wanted` at which each can have been infected, or NaN if none."""
    owner, first, last = np.arange(len(who)), ranges.infected_from[who], ranges.infected_by[who]
    if (absences := observation.outbreak.absences) is not None:
        owner, first, last = absences.cut(who, first, last)
    is_piece = first <= last
    owner, first, last = owner[is_piece], first[is_piece], last[is_piece]

    nearest_in_piece = np.clip(wanted[owner], first, last)
    by_distance = np.argsort(np.abs(nearest_in_piece - wanted[owner]), kind="stable")
    owners, best = np.unique(owner[by_distance], return_index=True)
    nearest = np.full(len(who), np.nan)
    nearest[owners] = nearest_in_piece[by_distance[best]]
    return nearest
