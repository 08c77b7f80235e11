"""How a record's culls stand to a model's response: those that its rings explain, and the settings that they belie."""

import math
from typing import NamedTuple

import numpy as np

from cilm.model.control.control import Control
from cilm.model.covariates.conditions import Condition
from cilm.model.response.cull_record import CullRecord, Neighbours, RingRule, Share
from cilm.model.response.found_rings import FEWEST_CULLS, LEAST_DONE, Rules, find_rings, is_clearly_closer
from cilm.model.response.recorded import noticed_and_gone
from cilm.model.setting import Setting

RECENT_STEPS = 7
"""Culls in so many of the window's last steps count as still going on."""
_COMPARED = ("cull_radius", "delay", "capacity", "start", "end")


class Culling(NamedTuple):
    """What a record shows of the culls of those who were not known cases, by the window's end."""

    n_culls: int
    n_recent: int
    rules: Rules = ()
    """The rings that the record shows, whatever the model was told."""
    n_explained: int = 0
    n_recent_explained: int = 0
    """Those of the culls, and of the recent ones, that were in those rings."""
    done: Share = Share(0, 0)
    """Of those whom the latest rule's teams would have reached, the share that was culled."""
    busiest: int = 0
    """The most ring culls in one step."""

    @property
    def rings_go_on(self) -> bool:
        return bool(self.rules) and self.rules[-1].end == math.inf


class Contradiction(NamedTuple):
    """How the record differs from the latest ring culls that a model was told of."""

    given: Control
    settings: tuple[str, ...] = ()
    """Those in which the record's own rule is clearly different."""
    shown: RingRule | None = None
    """That rule. If the record shows none, the contradiction is that too few were culled."""
    done: Share = Share(0, 0)


def _record_of(setting: Setting) -> CullRecord:
    times = noticed_and_gone(setting.outbreak, setting.observation)
    return CullRecord(setting.outbreak, *times, setting.window.last)


def describe_culling(setting: Setting) -> Culling:
    """Count a record's culls, and find any rings among them."""
    record = _record_of(setting)
    since = record.today - RECENT_STEPS
    culling = Culling(int(record.is_cull.sum()), int((record.culled[record.is_cull] > since).sum()))
    if not (rules := find_rings(record)):
        return culling
    near = Neighbours(record, max(rule.cull_radius for rule in rules))
    steps = near.culled[near.explained(rules)]
    return culling._replace(
        rules=rules,
        n_explained=len(steps),
        n_recent_explained=int((steps > since).sum()),
        done=near.share_done(rules[-1]),
        busiest=int(np.unique(steps, return_counts=True)[1].max()),
    )


def find_contradiction(setting: Setting) -> Contradiction | None:
    """Hold the latest ring culls that the user gave against the record. Several at once are not judged."""
    outbreak, today = setting.outbreak, setting.window.last
    measures = [each for each in setting.model.given_response if each.cull_radius is not None]
    rules = [RingRule.of(each, outbreak.calendar) for each in measures]
    begun = sorted(
        (place for place, rule in enumerate(rules) if rule.start <= today), key=lambda at: rules[at].start
    )
    record = _record_of(setting) if begun else None
    if record is None or not record.is_cull.any():  # A record with no culls at all has a warning of its own.
        return None
    control, given = measures[begun[-1]], rules[begun[-1]]
    if any(rules[place].end >= given.start for place in begun[:-1]):
        return None
    if control.vaccinate_radius is not None and control.capacity is not None:
        return None  # The culls waited for vaccinations, which no record has.

    shown = find_rings(record)[-1:] if control.only is None else ()
    eligible = None if control.only is None else Condition(control.only).holds(outbreak, today)
    near = Neighbours(record, max(rule.cull_radius for rule in (given, *shown)), eligible)
    if not shown:
        done = near.share_done(given)
        is_unfilled = done.n - done.n_culled >= FEWEST_CULLS and done.value < LEAST_DONE
        return Contradiction(control, done=done) if is_unfilled else None

    rule = shown[0]
    if len(begun) > 1:  # The record's own rule may cover the earlier measures too.
        rule = rule._replace(start=given.start)
    settings = tuple(name for name in _COMPARED if _is_belied(near, given, rule, name))
    return Contradiction(control, settings, rule) if settings else None


def _is_belied(near: Neighbours, given: RingRule, shown: RingRule, name: str) -> bool:
    """Whether the record's own rule does clearly worse with one of the given settings in place of its own."""
    names = [name, "cases_first", "nearest_first"] if name == "capacity" else [name]
    changed = shown._replace(**{each: getattr(given, each) for each in names})
    return getattr(given, name) != getattr(shown, name) and is_clearly_closer(near, [shown], [changed])
