"""Warnings about a fit with hidden times. Those that need a likelihood take one sampled history as known."""

import numpy as np

from cilm.calculus.expression import as_vector
from cilm.calculus.program import Program
from cilm.inference.distance_unit import better_scale, unit_warnings
from cilm.inference.hidden.posterior import HiddenSample
from cilm.inference.hidden.workspace import Workspace
from cilm.inference.posterior import Posterior
from cilm.inference.prior_checks import Pulled, pull_warnings
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.model.observation import DURATIONS, Observation
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.text.wording import interval, roughly

_FAR = 1.96  # of the prior's standard deviations


def hidden_warnings(sample: HiddenSample) -> list[str]:
    observation = sample.last.engine.observation
    return [*_far_from_guess(sample), *_unwatched(observation), *(_pull(sample) or _unit(sample))]


def _far_from_guess(sample: HiddenSample) -> list[str]:
    """A warning for each duration whose median lies outside the central 95% of its prior."""
    bound, observation = sample.last.engine.bound, sample.last.engine.observation
    layout, unit = bound.layout, bound.outbreak.calendar.unit
    points, notes = sample.points.reshape(-1, len(layout.names)), []
    guessed = [own for own in observation.durations.values() if f"{own.name}.mean" in layout.free]
    scores = layout.prior_scores(np.median(points, axis=0)[None]) if guessed else {}
    for duration in guessed:
        name = f"{duration.name}.mean"
        if abs(scores[name][0]) < _FAR:
            continue
        median, low, high = np.quantile(points[:, layout.names.index(name)], [0.5, 0.025, 0.975])
        guess = f"your guess of {duration.given:g}"
        if name in bound.model.priors:
            guess = f"your prior, {layout.prior(name)}"
        notes.append(
            f"The mean time {DURATIONS[duration.name]} comes out at {interval(median, low, high, roughly)} {unit}s, "
            f"far from {guess}. The number undetected and the forecast lean on it. If the guess was sound, the "
            "record may mislead the model: check that every negative test and every removal is listed, and that "
            "--window ends when the record does."
        )
    return notes


def _unwatched(observation: Observation) -> list[str]:
    evidence, outbreak = observation.evidence, observation.outbreak
    if evidence.detected is not None or outbreak.tests is None:
        return []
    unseen = np.isnan(evidence.found) & np.isinf(evidence.infected_from) & np.isinf(evidence.onset_from)
    unseen[evidence.tests.who] = False
    unseen &= ~(evidence.culled < observation.start)
    if not unseen.any():
        return []
    return [
        f"There is no result by the window's end for {outbreak.name(np.flatnonzero(unseen))}. Nothing is assumed of "
        "them: they are at risk, and may be infected and infectious unseen. Remove any that were not there."
    ]


class _Less:
    """The density given a history, less some of its terms."""

    def __init__(self, work: Workspace, terms: Program) -> None:
        self.work, self.terms = work, terms

    def value_and_gradient(self, x: Floats) -> tuple[float, Floats]:
        whole, part = self.work.value_and_gradient(x), self.terms.value_and_gradient(x)
        return whole[0] - part[0], whole[1] - part[1]


def _pull(sample: HiddenSample) -> list[str]:
    """The record's parameters keep their priors, without which one history would not pin them down."""
    engine, layout = sample.last.engine, sample.last.engine.bound.layout
    of_record = [parameter.name for parameter in engine.observation.parameters]
    if not set(layout.free) - set(of_record):
        return []
    work, free, parts = sample.last, engine.outputs.coordinates, engine.outputs.constrained
    kept = sum(parts.log_priors[name] for name in of_record if name in parts.log_priors)
    posterior, likelihood = (
        _Less(work, Program(free, as_vector(parts.log_jacobian + terms)))
        for terms in (0.0, parts.log_prior - kept)
    )
    pulled = Pulled(engine.bound, engine.spacing, posterior, likelihood, engine.outputs.to_points)
    return pull_warnings(pulled, work.position.copy(), sample.free, sample.points)


def _unit(sample: HiddenSample) -> list[str]:
    engine = sample.last.engine
    if better_scale(engine.spacing) is None or not engine.bound.layout.n_free:
        return []
    if (
        engine.bound.has_map_priors and not engine.bound.rate.spark.between
    ):  # then nothing depends on the unit
        return []
    history = sample.hidden.histories.history(0, engine.observation.evidence.culled)
    try:
        return unit_warnings(Posterior(AdaptiveLikelihood(engine.bound, history)))
    except InputError:  # a history with no case in the window, for one
        return []
