"""Where the response in force stands as a simulation starts, going by the record before its first step."""

import numpy as np

from cilm.data.window import Window
from cilm.model.bound import BoundModel
from cilm.model.control.control import Control
from cilm.model.response.checks import susceptibility_changes
from cilm.model.response.dates import InForce
from cilm.runtime.arrays import Floats, Ints
from cilm.simulation.control.policy import Followed, Policy, ResponseSoFar, UnfinishedRings
from cilm.simulation.control.programmes import Part, response_programmes
from cilm.simulation.control.recorded_rings import Members, RecordedRings, case_removals, followed_at


def resumed(
    policies: list[Policy], bound: BoundModel, rings: RecordedRings, window: Window, planned: bool = False
) -> list[Policy]:
    """The same policies, with what the response in them had done before a window, and with `planned` its plans."""
    so_far = response_so_far(bound, rings, window, planned)
    return [
        policy._replace(so_far=so_far) if policy.phases.is_response.any() else policy for policy in policies
    ]


def response_so_far(
    bound: BoundModel, rings: RecordedRings, window: Window, planned: bool = False
) -> ResponseSoFar:
    """The zones that are declared before a window, the vaccinations made, and the rings still to finish.

    With `planned`, one whose cull has a later date does not wait in the queue, and takes a team on that date.
    """
    if bound.response is None:
        return ResponseSoFar()
    programmes = response_programmes(bound.model.response, bound.outbreak.calendar)
    first, today, followed, waiting = window.first, window.first - 1, [Followed()], {}
    has_date = planned & (bound.outbreak.culled > today)
    rounds = np.arange(today, window.last + 1 if planned else first)
    n_booked, efficacy = (
        np.zeros((len(programmes), len(rounds)), np.int64),
        np.full(len(bound.outbreak), np.nan),
    )
    for number, programme in sorted(enumerate(programmes), key=lambda each: each[1].start):
        if programme.part is Part.CASES or programme.start > first:
            continue
        assert programme.measure is not None
        control, dates = programme.phases[0].control, InForce(programme.start, programme.end)
        steps = np.nan_to_num(followed_at(bound, control, dates), nan=-np.inf)
        cases = np.flatnonzero((bound.response.noticed <= today) & (steps <= today))
        followed.append(Followed(np.full(len(cases), number), cases, steps[cases]))
        if programme.part is not Part.RINGS:
            continue
        members = rings.members[programme.measure]
        members = members.take(
            (members.step <= today) & (members.is_to_cull | np.isnan(efficacy[members.who]))
        )
        culls = _ring_culls(bound, members)
        n_booked[number] = (culls[:, None] == rounds).sum(axis=0)
        vaccinated = _vaccinated(bound, control, members, culls, min(today - 1, dates.end))
        efficacy[vaccinated] = 0.0 if susceptibility_changes(bound) else control.efficacy
        if dates.end >= first:
            is_undone = (members.is_to_cull | np.isnan(efficacy[members.who])) & ~has_date[members.who]
            waiting[number] = members.take(is_undone & ~(bound.response.gone[members.who] <= today))

    vaccinated = np.flatnonzero(~np.isnan(efficacy))
    return ResponseSoFar(
        followed=Followed._make(map(np.concatenate, zip(*followed, strict=True))),
        rings=_as_rings(waiting),
        n_booked=n_booked,
        vaccinated=vaccinated,
        efficacy=efficacy[vaccinated],
    )


def rings_not_yet_due(bound: BoundModel, today: int) -> int:
    """How many of the cases found by a step are still to get a ring of the response, because of its delay."""
    if bound.response is None:
        return 0
    is_owed = np.zeros(len(bound.outbreak), bool)
    for control, dates in zip(bound.model.response, bound.response.dates, strict=True):
        if control.has_rings and dates.start <= today + 1:
            due = followed_at(bound, control, dates)
            is_owed |= (bound.response.noticed <= today) & (today < due) & (due <= dates.end)
    return int(is_owed.sum())


def _ring_culls(bound: BoundModel, members: Members) -> Floats:
    """The steps of the recorded culls in some rings, apart from those of cases that had been found."""
    culled = bound.outbreak.culled
    who = np.unique(members.who[members.is_to_cull & (members.step <= culled[members.who])])
    return culled[who[np.isnan(case_removals(bound)[who])]]


def _vaccinated(bound: BoundModel, control: Control, members: Members, culls: Floats, last: float) -> Ints:
    """Those whom a measure's teams would have vaccinated by the end of the step `last`, which no record says.

    They are taken oldest first, with the capacity that its recorded `culls`, and any cases, left in each step.
    """
    assert bound.response is not None
    is_too_late = np.fmin(bound.response.noticed, bound.response.gone)[members.who] <= members.step
    is_to_cull = np.isin(members.who, members.who[members.is_to_cull])
    members = members.take(~is_to_cull & ~is_too_late & (members.step <= last))
    members = members.take(np.lexsort((members.squared_distance, members.step)))
    members = members.take(np.sort(np.unique(members.who, return_index=True)[1]))
    if control.capacity is None or not len(members.who):
        return members.who

    removals = np.append(culls, case_removals(bound)) if control.cases_first else culls
    n_done = 0
    for step in np.arange(members.step[0], last + 1):
        room = max(control.capacity - int((removals == step).sum()), 0)
        n_done = min(n_done + room, int(np.searchsorted(members.step, step, side="right")))
    return members.who[:n_done]


def _as_rings(waiting: dict[int, Members]) -> UnfinishedRings:
    """Group by their rings those who are waiting, who are given by the number of their programme."""
    if not waiting:
        return UnfinishedRings()
    members = Members._make(map(np.concatenate, zip(*waiting.values(), strict=True)))
    programme = np.repeat(list(waiting), [len(each.who) for each in waiting.values()])
    starts = np.flatnonzero((np.diff(members.case, prepend=-1) != 0) | (np.diff(programme, prepend=-1) != 0))
    ends = np.append(starts, len(members.who))
    return UnfinishedRings(programme[starts], members.case[starts], members.step[starts], ends, members.who)
