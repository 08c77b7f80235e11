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
from cilm.runtime.notices import Notice
from cilm.text.wording import interval, roughly

_FAR = 1.96  # of the prior's standard deviations


def hidden_warnings(sample: HiddenSample) -> list[Notice]:
    """All the warnings that are particular to hidden times. A prior's pull makes one about the unit needless."""
    observation = sample.last.engine.observation
    return [
        *_far_from_guess(sample),
        *_unwatched(observation),
        *(_prior_pull(sample) or _awkward_unit(sample)),
    ]


def _far_from_guess(sample: HiddenSample) -> list[Notice]:
    """A warning for each duration whose median lies outside the central 95% of its prior."""
    bound, observation = sample.last.engine.bound, sample.last.engine.observation
    layout, unit = bound.layout, bound.outbreak.calendar.unit
    guessed = [
        duration for duration in observation.durations.values() if f"{duration.name}.mean" in layout.free
    ]
    if not guessed:
        return []
    points = sample.points.reshape(-1, len(layout.names))
    scores = layout.prior_scores(np.median(points, axis=0)[None])
    notices = []
    for duration in guessed:
        name = f"{duration.name}.mean"
        if abs(scores[name][0]) < _FAR:
            continue
        median, low, high = np.quantile(points[:, layout.names.index(name)], [0.5, 0.025, 0.975])
        guess = f"your guess of {duration.given:g}"
        if name in bound.model.priors:
            guess = f"your prior, {layout.prior(name)}"
        notices.append(
            Notice(
                f"The mean time {DURATIONS[duration.name]} comes out at {interval(median, low, high, roughly)} "
                f"{unit}s, far from {guess}. The number undetected and the forecast lean on it.",
                "If the guess was sound, the record may mislead the model: check that every negative test and every "
                "removal is listed, and that --window ends when the record does.",
                code="duration-far-from-guess",
                options={"window": None},
            )
        )
    return notices


def _unwatched(observation: Observation) -> list[Notice]:
    """A warning if tests are the only record, and some individuals have neither a result nor a time."""
    evidence, outbreak = observation.evidence, observation.outbreak
    if evidence.detected is not None or outbreak.tests is None:
        return []
    unseen = np.isnan(evidence.found) & np.isinf(evidence.infected_from) & np.isinf(evidence.onset_from)
    unseen[evidence.tests.who] = False
    unseen &= ~(evidence.culled < observation.start)
    if not unseen.any():
        return []
    return [
        Notice(
            f"There is no result by the window's end for {outbreak.name(np.flatnonzero(unseen))}. Nothing is assumed "
            "of them: they are at risk, and may be infected and infectious unseen.",
            "Remove any that were not there.",
            code="never-tested",
        )
    ]


class _DensityWithout:
    """The density of the parameters given a history, without some of its terms."""

    def __init__(self, work: Workspace, terms: Program) -> None:
        self.work = work
        self.terms = terms

    def value_and_gradient(self, x: Floats) -> tuple[float, Floats]:
        whole, d_whole = self.work.value_and_gradient(x)
        part, d_part = self.terms.value_and_gradient(x)
        return whole - part, d_whole - d_part


def _prior_pull(sample: HiddenSample) -> list[Notice]:
    """A warning if a prior moves an estimate far from where the likelihood alone would put it.

    The record's parameters keep their priors, without which one history would not pin them down.
    """
    work, engine = sample.last, sample.last.engine
    of_record = [parameter.name for parameter in engine.observation.parameters]
    if not set(engine.bound.layout.free) - set(of_record):
        return []
    coordinates, parts = engine.outputs.coordinates, engine.outputs.constrained
    priors_of_record = sum(parts.log_priors[name] for name in of_record if name in parts.log_priors)
    other_priors = parts.log_prior - priors_of_record
    posterior = _DensityWithout(work, Program(coordinates, as_vector(parts.log_jacobian + 0.0)))
    likelihood = _DensityWithout(work, Program(coordinates, as_vector(parts.log_jacobian + other_priors)))
    pulled = Pulled(engine.bound, engine.spacing, posterior, likelihood, engine.outputs.to_points)
    return pull_warnings(pulled, work.position.copy(), sample.free, sample.points)


def _awkward_unit(sample: HiddenSample) -> list[Notice]:
    """A warning if the answer would change with the unit of distance."""
    engine, bound = sample.last.engine, sample.last.engine.bound
    depends_on_unit = bound.rate.spark.between or not bound.has_map_priors
    if not depends_on_unit or not bound.layout.n_free or better_scale(engine.spacing) is None:
        return []
    history = sample.hidden.histories.history(0, engine.observation.evidence.culled)
    try:
        return unit_warnings(Posterior(AdaptiveLikelihood(bound, history)))
    except InputError:  # as for a history with no case in the window
        return []
