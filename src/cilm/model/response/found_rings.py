"""Working out from a record whether its culls were made in rings about the cases, and by what rule.

The rings' size and dates are those that make the culls likeliest. Their delay and capacity are those whose replay on
the recorded cases comes closest to the recorded culls. The rule stands only if its rings were filled and have an
edge, which culls that are scattered, or that follow contacts, do not give.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from weakref import WeakKeyDictionary

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.model.model import Model
from cilm.model.observation import Observation
from cilm.model.response.cull_record import BEYOND, CullRecord, Neighbours, RingRule
from cilm.model.response.given import AUTO, FOUND
from cilm.model.response.recorded import noticed_and_gone
from cilm.runtime.arrays import Bools, Floats

FEWEST_CULLS = 8
FEWEST_STEPS = 3
"""A rule must explain so many culls, in so many different steps."""
LEAST_DONE = 2 / 3
"""At least this share of those whom its teams would have reached must have been culled."""
_MOST_BEYOND = 0.25
"""At most this share of those just outside its rings may have been, of whom there must be FEWEST_CULLS."""
_CLEAR_GAIN = 10.0
"""In the log-likelihood, for an end or a change of radius to be believed."""
_SLIGHT_LOSS = 0.02
"""In the log-likelihood of each cull, which a rounder radius may cost. It may always cost 1 in all."""
_FEWEST_IDLE_STEPS = 4
"""Rings are not said to have stopped sooner than this after their last cull, since teams have days off."""
_LEAST_CHANGE = 1.2
"""Two radii differ only if the larger is over this many times the smaller."""
_LONGEST_DELAY = 21
_CLOSER = 0.6
_FEWEST_STEPS_SAVED = 5
"""One replay is clearly closer than another if it has at most that share of its steps off, and this many fewer."""
_TRIED_AT_ONCE = 12

Rules = tuple[RingRule, ...]
"""One rule, or two that follow one another if the radius changed. There are none if the culls form no rings."""

_found: WeakKeyDictionary[Outbreak, dict[tuple[int, bytes, bytes], Rules]] = WeakKeyDictionary()
"""An analysis binds several models to one record, whose rings are found only once."""


def with_found_rings(
    model: Model, outbreak: Outbreak, window: Window, observation: Observation | None
) -> Model:
    """The model with any rings that the record shows by the window's end in its response, if it asks for them."""
    if model.rings not in (AUTO, FOUND):
        return model
    rules = find_rings(CullRecord(outbreak, *noticed_and_gone(outbreak, observation), window.last))
    response = (*model.given_response, *(rule.as_control(outbreak.calendar) for rule in rules))
    return replace(model, response=response, rings=FOUND if rules else AUTO)


def find_rings(record: CullRecord) -> Rules:
    """The rules of ring culling that a record shows."""
    has_enough = record.is_cull.sum() >= FEWEST_CULLS and np.isfinite(record.noticed).any()
    # Where one individual stands for several hosts, no ring can be simulated.
    if record.outbreak.positions is None or record.outbreak.is_thinned or not has_enough:
        return ()
    of_outbreak = _found.setdefault(record.outbreak, {})
    key = record.today, record.noticed.tobytes(), record.gone.tobytes()
    if key not in of_outbreak:
        of_outbreak[key] = _search(Neighbours(record, record.widest_rings()))
    return of_outbreak[key]


def is_clearly_closer(
    near: Neighbours, rules: Sequence[RingRule], others: Sequence[RingRule], among: Bools | None = None
) -> bool:
    """Whether some rules' replay is clearly closer to the record than others', by default among all in their rings."""
    if among is None:
        among = np.isfinite(np.minimum.reduce([near.due(rule) for rule in (*rules, *others)]))
    own, other = near.steps_off(rules, among), near.steps_off(others, among)
    return own <= _CLOSER * other and own <= other - _FEWEST_STEPS_SAVED


def _search(near: Neighbours) -> Rules:
    """Find the likeliest rule, and any change in its radius, and keep what stands up to the record."""
    if np.isfinite(near.culled).sum() < FEWEST_CULLS:
        return ()
    shape = _likeliest_rule(near)
    if near.explained([shape]).sum() < FEWEST_CULLS:
        return ()
    rules: Rules = (_with_pace(near, shape),)
    changed = tuple(_with_pace(near, rule) for rule in _likeliest_change(near, shape))
    # A rule that seems to end, or to start late, may only have had another radius. Its replay would not show that.
    explains_more = near.explained(changed).sum() >= near.explained(rules).sum() + FEWEST_CULLS
    if changed and (explains_more or is_clearly_closer(near, changed, rules)):
        if _stands(near, changed[1]):
            return changed if _stands(near, changed[0]) else changed[1:]
        # Culls went on near the cases, so it cannot be said that the rings have stopped.
        if shape.end < math.inf:
            return ()
    return rules if _stands(near, rules[0]) else ()


def _stands(near: Neighbours, rule: RingRule) -> bool:
    """Whether a rule explains enough culls, and its rings were filled and have an edge."""
    steps, beyond = near.culled[near.explained([rule])], near.share_beyond(rule)
    has_enough = len(steps) >= FEWEST_CULLS and len(np.unique(steps)) >= FEWEST_STEPS
    has_edge = beyond.n >= FEWEST_CULLS and beyond.value <= _MOST_BEYOND
    return has_enough and has_edge and near.share_done(rule).value >= LEAST_DONE


def _likeliest_rule(near: Neighbours) -> RingRule:
    """The radius, start and end under which the culls are likeliest. Each is improved in turn."""
    rule = RingRule(0.0, start=near.culled.min() + 1)

    def with_radius(radius: float) -> Rules:
        return (rule._replace(cull_radius=radius),)

    def with_delay(delay: float) -> Rules:
        return (rule._replace(delay=int(delay)),)

    for _ in range(2):
        (rule,) = with_radius(_likeliest_radius(near, with_radius))
        (rule,) = with_delay(_best(range(_LONGEST_DELAY + 1), lambda n: near.log_likelihood(with_delay(n))))
        (rule,) = _with_likeliest_dates(near, (rule,))
    return rule


def _with_likeliest_dates(near: Neighbours, rules: Rules) -> Rules:
    """The same rules with the likeliest start of the first, and an end of the last if it has clearly stopped."""
    cull_steps = np.unique(near.culled[np.isfinite(near.culled)])

    def starting(step: float) -> Rules:
        return (rules[0]._replace(start=float(step)), *rules[1:])

    def ending(step: float) -> Rules:
        return (*rules[:-1], rules[-1]._replace(end=float(step)))

    # Of starts that do equally well, the latest is taken.
    latest = min(cull_steps[-1] + 1, rules[0].end)
    starts = np.arange(latest, min(near.record.noticed.min(), latest) - 1, -1)
    rules = starting(_best(starts, lambda step: near.log_likelihood(starting(step))))
    ends = np.append(cull_steps[cull_steps >= rules[-1].start], np.inf)
    ended = ending(_best(ends, lambda step: near.log_likelihood(ending(step))))
    return ended if _has_stopped(near, ended, ending(math.inf)) else ending(math.inf)


def _likeliest_radius(near: Neighbours, rules_with: Callable[[float], Sequence[RingRule]]) -> float:
    """The roundest radius that is about as likely as any, so that it stays the same from one day to the next."""

    def log_likelihood(radius: float) -> float:
        return near.log_likelihood(rules_with(radius))

    radii = near.distances_of_culls
    best = _best(radii[: max(np.searchsorted(radii, near.reach / BEYOND, side="right"), 1)], log_likelihood)
    least = log_likelihood(best) - max(_SLIGHT_LOSS * np.isfinite(near.culled).sum(), 1)
    for digits in range(1, 7 if best else 1):  # Rings of radius 0 take those who share a case's position.
        unit = 10.0 ** (math.floor(math.log10(best)) + 1 - digits)
        rounded = [float(f"{to(best / unit) * unit:.{digits}g}") for to in (math.ceil, math.floor)]
        if log_likelihood(radius := max(rounded, key=log_likelihood)) >= least:
            return radius
    return float(best)


def _has_stopped(near: Neighbours, ended: Rules, going_on: Rules) -> bool:
    """Whether rings have been left alone since the end of the last rule, and for longer than in any earlier lull."""
    lulls = np.diff(np.unique(near.culled[near.explained(ended)]))
    is_overdue = near.due(going_on[-1]) <= near.record.today - _FEWEST_IDLE_STEPS + 1
    return bool(
        near.record.today - ended[-1].end >= max(lulls.max(initial=0), _FEWEST_IDLE_STEPS)
        and (is_overdue & np.isinf(near.culled)).sum() >= FEWEST_CULLS
        and near.log_likelihood(ended) >= near.log_likelihood(going_on) + _CLEAR_GAIN
    )


def _likeliest_change(near: Neighbours, rule: RingRule) -> Rules:
    """A rule with one radius before some step and another from it, if that is clearly likelier than this one."""
    cull_steps = np.unique(near.culled[np.isfinite(near.culled)])
    switches = np.arange(cull_steps[0] + FEWEST_STEPS, cull_steps[-1] - FEWEST_STEPS + 3)
    if not len(switches):
        return ()

    def both(before: float, after: float, switch: float) -> Rules:
        return (
            RingRule(before, rule.delay, min(rule.start, cull_steps[0] + 1), switch - 1),
            RingRule(after, rule.delay, switch),
        )

    def improved(before: float, after: float, switch: float) -> tuple[float, float, float]:
        before = _likeliest_radius(near, lambda radius: both(radius, after, switch))
        after = _likeliest_radius(near, lambda radius: both(before, radius, switch))
        return before, after, _best(switches, lambda step: near.log_likelihood(both(before, after, step)))

    guesses = np.unique(np.clip([rule.start, np.median(switches) // 1, rule.end + 1], *switches[[0, -1]]))
    tried = [improved(rule.cull_radius, rule.cull_radius, switch) for switch in guesses]
    before, after, switch = improved(*max(tried, key=lambda each: near.log_likelihood(both(*each))))
    if max(before, after) <= _LEAST_CHANGE * min(before, after):
        return ()
    changed = _with_likeliest_dates(near, both(before, after, float(switch)))
    return changed if near.log_likelihood(changed) >= near.log_likelihood([rule]) + _CLEAR_GAIN else ()


def _with_pace(near: Neighbours, rule: RingRule) -> RingRule:
    """The rule with the delay, and any capacity, whose replay is closest to the steps of the culls in its rings."""
    is_explained = near.explained([rule])
    if not is_explained.any():
        return rule

    def steps_off(tried: RingRule) -> float:
        return near.steps_off([tried], is_explained)

    unlimited = min((rule._replace(delay=delay) for delay in range(_LONGEST_DELAY + 1)), key=steps_off)
    if steps_off(unlimited) < _FEWEST_STEPS_SAVED:
        return unlimited

    # A queue only adds to the wait, so the delay before it is no longer than the one that stands for both.
    limited = []
    delays = {min(rule.delay, unlimited.delay), min(rule.delay + 1, unlimited.delay), unlimited.delay}
    for cases_first, nearest_first, delay in product((False, True), (False, True), sorted(delays)):
        queued = rule._replace(delay=delay, cases_first=cases_first, nearest_first=nearest_first)
        work = np.append(near.culled[is_explained], near.case_removals if cases_first else [])
        busiest = np.unique(work[work >= rule.start - 1], return_counts=True)[1].max()
        capacities = range(busiest, busiest // 3, -1)
        capacity = _best(capacities, lambda n, own=queued: -steps_off(own._replace(capacity=n)))
        limited.append(queued._replace(capacity=capacity))
    best = min(limited, key=steps_off)
    return best if is_clearly_closer(near, [best], [unlimited], is_explained) else unlimited


def _best(values: Sequence[float] | Floats, score: Callable[..., float]) -> float:
    """The first of some ordered values with the highest score. A few are tried, then those near the best of them."""
    low, high = 0, len(values) - 1
    while True:
        places = np.unique(np.linspace(low, high, _TRIED_AT_ONCE).round().astype(int))
        best = int(np.argmax([score(values[place]) for place in places]))
        if len(places) == high - low + 1:
            return values[places[best]]
        low, high = places[max(best - 1, 0)], places[min(best + 1, len(places) - 1)]
