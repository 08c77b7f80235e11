"""How a hidden history comes to be recorded: durations, detection, tests, and the start of the epidemic."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cilm.calculus.expression import Vector, as_vector
from cilm.data.evidence import Evidence
from cilm.data.history import History
from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.model.covariates.delay import delay_effect
from cilm.model.model import Model
from cilm.model.parameters import Parameter, Values
from cilm.model.priors import UNIT
from cilm.model.sparks import SPARKS
from cilm.options.flag_names import LEAVE_OUT
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.limits import MAX_STEPS

DURATIONS = {
    "delay": "from onset to detection",
    "latent": "from infection to onset",
    "period": "for which a case is infectious",
    "cryptic": "from onset until a test or survey can show it",
}
"""The durations in the course of a case, each with the words that follow "steps" or "time" to describe it."""
ACCURACIES = {
    "sensitivity": "Chance that a test of a case is positive",
    "specificity": "Chance that any other test is negative",
}
"""The two accuracies of a test, with their meanings."""

# The prior's mean number infected in the lookback. Nobody transmits there, so the number stands for the first case
# and for all that it caused before anyone noticed. Between these limits it is a tenth of the population.
_FEWEST_SEEDED = 3
_MOST_SEEDED = 10


def is_hidden(model: Model, outbreak: Outbreak) -> bool:
    """Whether the history is sampled, instead of being read from the record."""
    return outbreak.partial or model.asks_for_hidden_times


def window_for(model: Model, outbreak: Outbreak, window: Any) -> Window:
    """A user's window in steps. Its defaults depend on whether the model has hidden times."""
    return outbreak.window(window, hidden=is_hidden(model, outbreak))


class Duration(NamedTuple):
    """One of the DURATIONS, in whole steps.

    If it is uncertain, each individual's is  least + NegativeBinomial(mean − least, shape),  and the mean and the shape
    are parameters.
    """

    name: str
    given: float | None
    """The length or, if it is uncertain, the centre of its mean's prior. None if each is taken as recorded."""
    uncertain: bool
    least: int = 0
    """The shortest that it can be."""

    @property
    def parameters(self) -> list[Parameter]:
        if not self.uncertain:
            return []
        assert self.given is not None
        prior = f"gamma(8, {8 / (self.given - self.least)!r})"
        steps = f"steps {DURATIONS[self.name]}"
        return [
            Parameter(f"{self.name}.mean", prior, f"Mean {steps}", (self.least, np.inf), shift=self.least),
            Parameter(f"{self.name}.shape", "gamma(4, 0.8)", f"Likeness between cases in the {steps}"),
        ]

    def mean_and_shape(self, values: Values) -> tuple[Any, Any]:
        """The parameters of the negative binomial part, whose variance is mean + mean² / shape."""
        return values[f"{self.name}.mean"] - self.least, values[f"{self.name}.shape"]

    def draw(self, values: Values, at_least: Floats, rng: np.random.Generator) -> Floats:
        """Draw a length for each of some individuals, given that it is `at_least` so long. It must be uncertain."""
        from scipy.stats import nbinom

        mean, shape = self.mean_and_shape(values)
        lengths = nbinom(shape, shape / (shape + mean))
        passed = np.maximum(at_least - self.least, 0)
        # By inversion of the upper tail. Where that tail is too small for a float, the length ends at once.
        drawn = lengths.isf(lengths.sf(passed - 1) * (1 - rng.random(len(passed))))
        return self.least + np.where(np.isfinite(drawn), np.maximum(drawn, passed), passed)


class Observation:
    """The part of a model with hidden times that links them to the record, as it stood at the window's end.

    Nobody is infected before step `start`. From then until the window, each is infected at the rate `seeding`.

    Attributes:
        evidence: What the record held by the window's end.
        durations: Each of the DURATIONS, by name.
        delay_effect: The effect of covariates on the mean delay, with a row for each individual.
        lookback: The number of steps before the window in which the first cases can have been infected.
        start: The first of those steps.
    """

    def __init__(self, model: Model, outbreak: Outbreak, window: Window) -> None:
        self.model = model
        self.outbreak = outbreak
        self.window = window
        self.evidence = Evidence.of(outbreak, window.last)
        self._check_against_record()
        self._check_hidden_infections()
        self.durations = {
            "delay": Duration("delay", model.delay, uncertain=model.delay is not None),
            "latent": Duration("latent", self._latent_period(), uncertain="latent" in model.uncertain),
            "period": Duration("period", outbreak.period, uncertain="period" in model.uncertain, least=1),
            "cryptic": Duration("cryptic", model.cryptic or 0, uncertain="cryptic" in model.uncertain),
        }
        for name, given, uncertain, least in self.durations.values():
            if uncertain and not (given or 0) > least:
                raise InputError(
                    f"--uncertain {name} needs a rough length to start from.",
                    f"Give --{name}, above {least}.",
                    code="needs-duration",
                    options={name: None},
                )
        self.delay_effect = delay_effect(model.delay_covariates, outbreak, window)
        self.lookback = self._default_lookback() if model.lookback is None else model.lookback
        self.start = window.first - self.lookback
        if window.last - self.start >= MAX_STEPS:
            raise InputError(
                f"The window and its lookback pass the limit of {MAX_STEPS:,} steps.",
                "Give a longer --step.",
                code="too-many-steps",
                options={"step": None},
            )

    def _check_against_record(self) -> None:
        """Refuse a record that needs a setting which the model lacks, and a setting for what the record lacks."""
        model, outbreak = self.model, self.outbreak
        if outbreak.detected is not None and model.delay is None:
            raise InputError(
                "Detections come some time after onset, and the data say little about how long.",
                "Give your best guess of the mean, in steps, with --delay.",
                code="needs-delay",
                options={"delay": None},
            )
        if outbreak.detected is None and model.delay is not None:
            raise InputError(
                "--delay is the time from onset to detection.",
                "Name the column of detections with --detected, or leave --delay out.",
                code="needs-detections",
                options={"detected": None, "delay": LEAVE_OUT},
            )
        for name in ("cryptic", *ACCURACIES):
            if getattr(model, name) is not None and outbreak.tests is None:
                raise InputError(
                    f"--{name} describes tests or surveys, and this outbreak has none.",
                    "Give --tests, or --survey and --status, or leave it out.",
                    code="needs-tests",
                    options={"tests": None, "survey": None, "status": None},
                )
        if outbreak.survey_steps is not None and outbreak.tests is None:
            raise InputError(
                "These surveys were saved without their results.",
                "Read the file again.",
                code="surveys-without-results",
            )

    def _check_hidden_infections(self) -> None:
        """Refuse a model under which a hidden infection could have no source, or an unknown latent period."""
        model, outbreak = self.model, self.outbreak
        if model.condition_on_unexplained:
            raise InputError(
                "With hidden times, an infection with no source cannot be taken as given: the times would drift to "
                "such steps.",
                "Drop --condition-on-unexplained, and allow infection from outside with --spark constant.",
                code="needs-spark",
                options={"condition_on_unexplained": False, "spark": "constant"},
            )
        if model.clusters is not None and SPARKS[model.spark].absent:
            raise InputError(
                "With hidden times, clusters need a spark between them: an infection with no source cannot be taken "
                "as given.",
                "Use --spark m2 or --spark constant.",
                code="needs-spark",
                options={"spark": "m2"},
            )
        if outbreak.partial and outbreak.latent is None and "latent" not in model.uncertain:
            raise InputError(
                "Some infections are hidden, and the recorded onsets do not say how long they were latent.",
                "Give --latent, with --uncertain latent if it varies.",
                code="needs-duration",
                options={"latent": None, "uncertain": None},
            )

    def _latent_period(self) -> float | None:
        """The user's latent period or, for an uncertain one with no guess, the mean of those recorded so far."""
        outbreak, today = self.outbreak, self.window.last
        if outbreak.latent is not None or "latent" not in self.model.uncertain:
            return outbreak.latent
        is_known = (outbreak.onset <= today) & (outbreak.found <= today)
        recorded = (outbreak.onset - outbreak.infected)[is_known]
        return float(np.nanmean(recorded)) if np.isfinite(recorded).any() else None

    def _default_lookback(self) -> int:
        """Far enough back for the first sign of infection to have come from it, after twice the usual delay."""
        evidence, first = self.evidence, self.window.first
        delay, latent, cryptic = (self.durations[name].given or 0 for name in ("delay", "latent", "cryptic"))
        signs = [evidence.onset_by, evidence.tests.step[evidence.tests.positive]]
        signs += [steps for steps in (evidence.detected, self.outbreak.survey_steps) if steps is not None]
        since_first_sign = first - np.fmin.reduce(np.concatenate(signs), initial=first)
        usual = np.ceil(latent + cryptic + 2 * delay) + since_first_sign
        return int(max(usual, first - evidence.infected_by.min(), 1))

    def delay_means(self, values: Values, who: Ints) -> Vector:
        """The mean delay to detection of some individuals. It is a single value if it has no covariates."""
        mean = as_vector(values["delay.mean"])
        return mean * self.delay_effect.at(values, who) if self.delay_effect.terms else mean

    @cached_property
    def delay_classes(self) -> Ints:
        """A label from 0 for each individual. Those who share one have the same mean delay."""
        if not self.delay_effect.terms:
            return np.zeros(len(self.outbreak), np.int64)
        return np.unique(self.delay_effect.design, axis=0, return_inverse=True)[1].ravel()

    def accuracy(self, name: str, values: Values) -> Any:
        """The "sensitivity" or the "specificity": from `values` if it is a parameter, or else the model's, or 1."""
        given = getattr(self.model, name)
        return values.get(name, 1.0 if given is None else given)

    def is_perfect(self, name: str) -> bool:
        """Whether the "sensitivity" or the "specificity" is held at 1."""
        return name not in self.model.priors and self.accuracy(name, self.model.fixed) == 1

    @property
    def parameters(self) -> list[Parameter]:
        """The rate of seeding, the parameters of any uncertain durations, and any accuracies of tests."""
        parameters = [self._seeding()]
        for duration in self.durations.values():
            parameters += self._delay_parameters() if duration.name == "delay" else duration.parameters
        if self.outbreak.tests is not None:
            for name, meaning in ACCURACIES.items():
                given = getattr(self.model, name)
                if isinstance(given, str) or name in {*self.model.priors, *self.model.fixed}:
                    parameters.append(Parameter(name, given or "beta(1, 1)", meaning, UNIT))
        return parameters

    def _delay_parameters(self) -> list[Parameter]:
        """With covariates, delay.mean is the mean where they are 0. The user's guess is of the average individual's."""
        plain, effect = self.durations["delay"].parameters, self.delay_effect
        if not effect.terms:
            return plain
        mean, shape = plain
        mean = replace(mean, meaning=f"{mean.meaning}, at the covariates' baseline", unit=effect.level_unit)
        return [mean, shape, *effect.parameters]

    def _seeding(self) -> Parameter:
        """Its prior expects the lookback to infect those who were found before the window, and a few more."""
        size = self.outbreak.n_hosts
        n_found_before = int((self.evidence.found < self.window.first).sum())
        most = _FEWEST_SEEDED if self.model.paper_priors else _MOST_SEEDED
        n_seeded = n_found_before + min(max(size / 10, _FEWEST_SEEDED), most)
        # The sampler seeds each individual as one host. The hosts that were not placed escape, with the chance
        # exp(−seeding) in each step, and that factor has the form of this prior.
        n_not_placed = size - self.outbreak.farms.size
        prior = f"exponential({size * self.lookback / n_seeded + n_not_placed * self.lookback!r})"
        return Parameter("seeding", prior, "Rate of infection in each step before the window")

    @cached_property
    def noticed(self) -> History:
        """The epidemic as people saw it, which is what an alarm follows.

        In this history, a case is infectious from when it is found until it is known to be gone.
        """
        outbreak, evidence = self.outbreak, self.evidence
        is_dated = np.isfinite(evidence.infected_by) & (evidence.infected_from == evidence.infected_by)
        latent = np.nan if outbreak.latent is None else outbreak.latent
        onset = np.where(is_dated, evidence.infected_by + latent, np.nan)
        onset = np.where(np.isfinite(evidence.onset_by), evidence.onset_by, onset)

        found = np.fmin(onset, evidence.tests.first_positive(len(outbreak)))
        if evidence.detected is not None:
            found = np.fmin(found, evidence.detected)
        if not outbreak.backdated:  # nobody can react to an onset before its case is known
            found = np.maximum(found, evidence.found)

        period = self.durations["period"]
        known_period = np.nan if period.uncertain or period.given is None else period.given
        return History(infected=found, onset=found, removed=np.fmin(onset + known_period, evidence.gone))
