"""The past simulated again with the whole response, without each of its measures, and without any, on the same luck.

Every rerun starts from the state in which the response began, and follows the fitted course of transmission. Only the
reruns that come close to the record under the whole response are run again without it. So the difference is about the
outbreak that happened, and not about all those that might have.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from cilm.data.window import Window
from cilm.inference.draws import PosteriorSample
from cilm.inference.result import Fit
from cilm.model.bound import BoundModel
from cilm.model.control.measures import NO_RADIUS
from cilm.model.response.checks import susceptibility_changes
from cilm.runtime.arrays import Ints
from cilm.runtime.indices import evenly_spaced
from cilm.simulation.control.policy import Policy
from cilm.simulation.posterior_predictive import Plan, recorded_counts, simulate_posterior
from cilm.simulation.tally import Tally

TOLERANCE = 0.15
"""A rerun resembles the record if its count is within this share of the recorded one, or within its square root."""
FEWEST_KEPT = 40
"""Fewer reruns than this give no 95% interval, so the nearest of the others make up the number."""
_MOST_KEPT_SHARE = 0.25
"""No more of the reruns than this share are kept, which bounds the work."""


class Measure(Enum):
    """A part of a response that a rerun can leave out. Its value is its name in tables."""

    ZONES = "zones"
    BANS = "contact bans"
    RING_CULLS = "ring culls"
    VACCINATION = "ring vaccination"
    ISOLATION = "isolation"


class Resemblance(NamedTuple):
    """How the reruns with the whole response compare with the record."""

    counted: str
    """What is counted, such as 'detections'."""
    observed: int
    simulated: Ints
    """The count in each rerun."""
    kept: Ints
    """The places of the reruns that were kept, in rising order."""

    @property
    def margin(self) -> int:
        """How far from the record a count may be, and still resemble it."""
        return _margin(self.observed)

    @property
    def n_alike(self) -> int:
        return int((np.abs(self.simulated - self.observed) <= self.margin).sum())


class Reruns(NamedTuple):
    """The reruns that were kept. A row of one tally has the same parameters and luck as that row of any other."""

    window: Window
    resemblance: Resemblance
    whole: Tally
    without_each: dict[Measure, Tally]
    without_any: Tally


def measures_in(bound: BoundModel) -> dict[Measure, float]:
    """The measures that acted within a model's window and can be left out, with the step at which each started.

    Removing cases is not among them, since the record does not show how long cases would otherwise have stayed.
    Nor is vaccination that a covariate may record, as that would go on protecting in every rerun.
    """
    if bound.response is None:
        return {}
    starts: dict[Measure, float] = {}
    for control, dates in zip(bound.model.response, bound.response.dates, strict=True):
        has = {
            Measure.ZONES: bool(control.zone_effect),
            Measure.BANS: bool(control.stop_contacts),
            Measure.RING_CULLS: control.cull_radius is not None,
            Measure.VACCINATION: control.vaccinate_radius is not None and not susceptibility_changes(bound),
        }
        for measure in has:
            if has[measure] and dates.start <= bound.window.last and dates.end >= bound.window.first:
                starts[measure] = min(starts.get(measure, math.inf), dates.start)
    if bound.model.isolation:
        starts[Measure.ISOLATION] = -math.inf
    return {measure: starts[measure] for measure in Measure if measure in starts}


def response_window(bound: BoundModel) -> Window:
    """The steps to rerun. They begin a step before the first measure starts, since its first round ends that step.

    Isolation has no dates, so it sets the beginning only if it is the only measure.
    """
    starts = [start for measure, start in measures_in(bound).items() if measure is not Measure.ISOLATION]
    return Window(int(max(min(starts, default=-math.inf) - 1, bound.window.first)), bound.window.last)


def rerun_past(fit: Fit, window: Window, n: int, seed: int) -> Reruns:
    """Simulate a window n times under the whole response, and those like the record again without its parts."""
    posterior, bound = fit.posterior, fit.posterior.bound
    plan = Plan.baseline(bound, window, is_forecast=False)
    (policy,) = plan.policies
    if susceptibility_changes(bound):  # It would otherwise protect twice.
        policy = _without(policy, [Measure.VACCINATION])

    def simulate(sample: PosteriorSample, policies: list[Policy], copies: Ints | None) -> list[Tally]:
        return simulate_posterior(sample, fit.conditioned, plan._replace(policies=policies), n, seed, copies)

    resemblance = _resemblance(posterior, window, *simulate(posterior, [policy], None))
    copies = np.bincount(resemblance.kept, minlength=n)
    measures = list(measures_in(bound))
    in_policy = [measure for measure in measures if measure is not Measure.ISOLATION]
    lesser = [_without(policy, [measure]) for measure in in_policy]
    bare = [_without(policy, measures)] if len(measures) > 1 else []
    if Measure.ISOLATION in measures:
        tallies = simulate(posterior, [policy, *lesser], copies)
        tallies += simulate(_without_isolation(posterior), [policy, *bare], copies)
    else:
        tallies = simulate(posterior, [policy, *lesser, *bare], copies)
    return Reruns(
        window, resemblance, tallies[0], dict(zip(measures, tallies[1:], strict=False)), tallies[-1]
    )


def _margin(observed: int) -> int:
    return round(max(TOLERANCE * observed, math.sqrt(observed)))


def _resemblance(posterior: PosteriorSample, window: Window, tally: Tally) -> Resemblance:
    name, by_step = recorded_counts(posterior, window)
    is_recorded = ~np.isnan(by_step)
    simulated = (tally.incidence if posterior.hidden is None else tally.detections)[:, is_recorded].sum(
        axis=1
    )
    observed = int(by_step[is_recorded].sum())
    gaps = np.abs(simulated - observed)
    alike = np.flatnonzero(gaps <= _margin(observed))
    if len(alike) < FEWEST_KEPT:
        kept = np.sort(np.argsort(gaps, kind="stable")[:FEWEST_KEPT])
    else:
        most = max(int(_MOST_KEPT_SHARE * len(gaps)), FEWEST_KEPT)
        kept = alike[evenly_spaced(min(len(alike), most), len(alike))]
    return Resemblance(name, observed, simulated, kept)


def _without(policy: Policy, measures: Collection[Measure]) -> Policy:
    """The same policy with some measures made idle. Its programmes keep their places, and so what they had done."""
    idle = {
        Measure.ZONES: ("zone_effect", 0.0),
        Measure.BANS: ("banned", False),
        Measure.RING_CULLS: ("cull_radius", NO_RADIUS),
        Measure.VACCINATION: ("vaccinate_radius", NO_RADIUS),
    }
    settings = dict(idle[measure] for measure in measures if measure in idle)
    columns = {name: np.full_like(getattr(policy.phases, name), value) for name, value in settings.items()}
    return policy._replace(phases=policy.phases._replace(**columns))


def _without_isolation(posterior: PosteriorSample) -> PosteriorSample:
    return replace(
        posterior, runs=[run._replace(bound=run.bound.without_isolation()) for run in posterior.runs]
    )
