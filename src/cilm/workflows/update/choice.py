"""Keeping an earlier analysis's choice of model, in place of a new comparison and search."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.evaluation.search.rivals import alarm_is_worth_trying
from cilm.evaluation.search.select import brief_sampling, with_choice
from cilm.evaluation.verdicts.changes import Rechosen
from cilm.inference.choice import adds_alarm
from cilm.inference.fit import fit_briefly
from cilm.inference.result import Fit
from cilm.model.bound import bind
from cilm.model.model import Model
from cilm.model.observation import window_for
from cilm.runtime.notices import Notice, Severity
from cilm.workflows.plan import SELECTED, Plan
from cilm.workflows.update.earlier import Earlier, clusters_to_keep
from cilm.workflows.update.notes import Chosen
from cilm.workflows.update.options import differing, model_options, plan_options

MOST_GROWTH = 1.5
"""A choice is kept until the record has this many times the cases on which it was made."""


def why_choose_again(plan: Plan, earlier: Earlier) -> Rechosen | None:
    """The reason that the earlier choice of model cannot be kept, or None if it can."""
    notes = earlier.notes
    if notes is not None and notes.options != plan_options(plan):
        return Rechosen.OTHER_OPTIONS
    if notes is None or notes.chosen is None:
        return Rechosen.NO_EARLIER_CHOICE
    if plan.holdout is not None and plan.holdout is not False:
        return Rechosen.HOLDOUT_ASKED
    first_day, last_day = _window_in_days(plan)
    if first_day != notes.chosen.first_day or last_day < notes.chosen.last_day:
        return Rechosen.OTHER_WINDOW
    if count_cases(plan) >= MOST_GROWTH * max(notes.chosen.n_cases, 1):
        return Rechosen.MORE_CASES
    return None


def _window_in_days(plan: Plan) -> list[float]:
    outbreak = plan.asked.outbreak
    window = window_for(plan.model, outbreak, plan.asked.window)
    return [round(float(outbreak.calendar.day(step)), 6) for step in window]


def count_cases(plan: Plan) -> int:
    outbreak = plan.asked.outbreak
    return int((outbreak.case_times <= window_for(plan.model, outbreak, plan.asked.window).last).sum())


def chosen_today(plan: Plan, fits: Mapping[str, Fit], used: str) -> Chosen | None:
    """What a whole plan settled on. None if some fit was never made, or if its search tried nothing."""
    if set(plan.names) - set(fits):
        return None
    name = plan.asked.use or (SELECTED if SELECTED in fits else used)
    if not plan.scope.is_empty:
        choice = fits[SELECTED].choice
        if choice is None or not choice.trials:
            return None
    elif len(fits) > 1 and any(fit.stopped for fit in fits.values()):
        return None
    fit = fits[name]
    return Chosen(
        name, fit.outbreak.calendar.label(fit.window.last), count_cases(plan), *_window_in_days(plan)
    )


def as_chosen(start: Model, earlier_start: Model, variant: Model) -> Model:
    """Today's model, with the changes by which a search made `variant` from the earlier one.

    The variant itself will not do, as its networks and clusters are those of the earlier record.
    """
    changed = set(differing(model_options(earlier_start), model_options(variant))) - {"clusters", "networks"}
    changes: dict[str, Any] = {name: getattr(variant, name) for name in changed}
    if variant.clusters is None:
        changes["clusters"] = None
    return replace(start, **changes)


def with_earlier_choice(winner: Fit, start: Model, earlier: Fit, chosen: Chosen) -> Fit:
    """Today's fit of an earlier search's winner, with the record of that search, and its rivals fitted again."""
    choice = earlier.choice
    assert choice is not None
    start = replace(start, networks=winner.model.networks)
    rivals = tuple(
        (share, _refit_rival(as_chosen(start, choice.start, rival.model), rival, winner))
        for share, rival in _rivals_that_stand(earlier, winner)
    )
    note = Notice(
        f"The search was made on the record up to {chosen.until}, and was not repeated for this update.",
        code="search-not-repeated",
        severity=Severity.NOTE,
    )
    notes = (*(each for each in choice.notes if each.code != note.code), note)
    return with_choice(winner, choice._replace(start=start, notes=notes, rivals=rivals))


def _rivals_that_stand(earlier: Fit, winner: Fit) -> list[tuple[float, Fit]]:
    """An earlier search's rivals with their shares, less that with an alarm if today's search would not try it."""
    assert earlier.choice is not None
    keeps_alarm = alarm_is_worth_trying(winner.posterior.bound)
    rivals = earlier.choice.rivals
    kept = [(share, fit) for share, fit in rivals if keeps_alarm or not adds_alarm(fit.model, earlier.model)]
    dropped = sum(share for share, _ in rivals) - sum(share for share, _ in kept)
    # An alarm can have had the whole forecast, and then no other rival was kept.
    return [(share / (1 - dropped), fit) for share, fit in kept]


def _refit_rival(model: Model, earlier: Fit, winner: Fit) -> Fit:
    """A rival holds the winner's coefficients, so it takes today's."""
    held = {name: float(np.median(winner.draws[name])) for name in model.fixed if name in winner.draws}
    model = replace(model, fixed={**model.fixed, **held})
    outbreak: Outbreak = winner.outbreak
    if model.clusters is not None:
        known = winner.partition or clusters_to_keep(earlier, model, outbreak, winner.window.last)
        model = replace(model, clusters=known or model.clusters)
    bound = bind(model, outbreak, winner.window, winner.seed)
    return fit_briefly(bound, *brief_sampling(winner.has_hidden_times), winner.seed, earlier)
