"""The models that share a forecast with a search's winner, and their shares."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from cilm.evaluation.search.structure import YES, Options, Structures
from cilm.inference.choice import DRIFT, FOR_CHANGE
from cilm.model.bound import BoundModel
from cilm.model.model import Model
from cilm.model.setting import FEWEST_CASES

MOST_RIVALS = 3
"""How many other models can share the winner's forecast."""
MOST_HIDDEN_RIVALS = 1
"""The same with hidden times, where each costs far more to fit."""
LEAST_SHARE = 0.05
"""A model that is less probable than this has no share in a forecast."""
_NEGLIGIBLE = 0.01
"""Nor is a rival worth fitting if the one with an alarm leaves it less than this."""
ALARM_SHAPE = "exponential"
"""The alarm that a rival can have. It has one parameter, and data can seldom tell the shapes apart."""
NEAR_PEAK = 0.9
"""An outbreak is at its height if the latent and the infectious are at least this share of their most so far."""


class Rival(NamedTuple):
    """A model other than the winner, with its share of a forecast's epidemics."""

    share: float
    model: Model


def choose_rivals(search: Structures) -> list[Rival]:
    """The rivals of a finished search's winner, which keeps whatever share they leave."""
    most = MOST_RIVALS if search.given.observation is None else MOST_HIDDEN_RIVALS
    alarmed = _rival_with_alarm(search)
    if alarmed is None or alarmed.share < LEAST_SHARE:
        return _close_variants(search, most)
    others = [Rival(share * (1 - alarmed.share), model) for share, model in _close_variants(search, most - 1)]
    return [*(rival for rival in others if rival.share >= _NEGLIGIBLE), alarmed]


def _rival_with_alarm(search: Structures) -> Rival | None:
    """The best variant that drifts, with transmission that also falls as the number infectious grows.

    Real outbreaks check themselves: people take care, control tightens, and the most susceptible go first. A drift
    describes that well enough in the past, but only an alarm foresees it. The data seldom say which it was, so this
    model shares the forecast by its probability, and is never the winner whose estimates are reported.
    """
    if not alarm_is_worth_trying(search.given):
        return None
    drifting = {
        options: probability
        for options, probability in search.probabilities().items()
        if search.by_part(options).get(DRIFT) == YES and probability > 0
    }
    if not drifting:
        return None
    leader = next(iter(drifting))
    model = replace(search.build(leader), alarm=ALARM_SHAPE)
    # The alarm is taken to do as much for each variant that drifts as it does for the best of them.
    log_odds = math.log(sum(drifting.values())) + search.gain_in_evidence(model, leader) + FOR_CHANGE
    return Rival(float(expit(log_odds)), model)


def alarm_is_worth_trying(given: BoundModel) -> bool:
    """Whether a rival with an alarm could improve a forecast.

    An alarm or a response of the user's says already how the outbreak is checked. With hidden times the rival would
    cost another long fit, and with few cases it would be only its prior. After the peak an alarm fades, and so foresees
    a rebound, which made forecasts worse wherever transmission had fallen for good.
    """
    if given.observation is not None or given.model.alarm is not None or given.model.response:
        return False
    history, steps = given.outbreak.history, given.window.steps
    is_case = history.infected <= given.window.last
    if is_case.sum() < FEWEST_CASES:
        return False
    n_infected = np.searchsorted(np.sort(history.infected[is_case]), steps, side="right")
    n_removed = np.searchsorted(np.sort(history.removed[is_case]), steps, side="right")
    n_live = n_infected - n_removed
    return bool(n_live[-1] >= NEAR_PEAK * n_live.max())


def _close_variants(search: Structures, most: int) -> list[Rival]:
    """Choose up to `most` rivals from among the variants that the search tried.

    Drift moves a forecast more than any other part does. So the models with drift, and those without, each keep
    their whole probability, which is shared among those of them that are kept.
    """
    probabilities = search.probabilities()
    by_drift: dict[str | None, list[Options]] = {}
    for options in probabilities:
        by_drift.setdefault(search.by_part(options).get(DRIFT), []).append(options)
    sides = [side for side in by_drift.values() if sum(probabilities[each] for each in side) >= LEAST_SHARE]

    leaders = [side[0] for side in sides]
    probable = [options for options, probability in probabilities.items() if probability >= LEAST_SHARE]
    kept = list(dict.fromkeys([search.best, *leaders, *probable]))[: most + 1]

    weights = {}
    for side in sides:
        of_side = sum(probabilities[options] for options in side)
        of_kept = {options: probabilities[options] for options in kept if options in side}
        for options, probability in of_kept.items():
            weights[options] = of_side * probability / sum(of_kept.values())
    total = sum(weights.values())
    weights.pop(search.best, None)
    return [Rival(weight / total, search.build(options)) for options, weight in weights.items()]
