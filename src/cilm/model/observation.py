"""How a hidden history comes to be recorded: durations, detection, tests, and the start of the epidemic."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cilm.data.evidence import Evidence
from cilm.data.history import History
from cilm.data.outbreak import Outbreak, Window
from cilm.model.model import Model
from cilm.model.parameters import Parameter, Values
from cilm.model.priors import UNIT
from cilm.model.sparks import SPARKS
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.limits import MAX_STEPS

DURATIONS = {
    "delay": "from onset to detection",
    "latent": "from infection to onset",
    "period": "for which a case is infectious",
    "cryptic": "from onset until a test or survey can show it",
}
ACCURACIES = {
    "sensitivity": "Chance that a test of a case is positive",
    "specificity": "Chance that any other test is negative",
}
# The prior's mean number infected in the lookback. Nobody transmits there, so the number stands for the first case
# and for all that it caused before anyone noticed. Between these limits it is a tenth of the population.
_FEWEST_SEEDED, _MOST_SEEDED = 3, 10


def is_hidden(model: Model, outbreak: Outbreak) -> bool:
    """Whether the history is sampled, instead of being read from the record."""
    return outbreak.partial or model.asks_for_hidden_times


def window_for(model: Model, outbreak: Outbreak, window: Any) -> Window:
    return outbreak.window(window, hidden=is_hidden(model, outbreak))


class Duration(NamedTuple):
    """Whole steps. If uncertain, each individual's is `least` plus a negative binomial draw."""

    name: str
    given: float | None
    """The length or, if uncertain, the centre of its mean's prior. None for as recorded."""
    uncertain: bool
    least: int = 0

    @property
    def parameters(self) -> list[Parameter]:
        if not self.uncertain:
            return []
        assert self.given is not None
        prior, steps = f"gamma(8, {8 / (self.given - self.least)!r})", f"steps {DURATIONS[self.name]}"
        return [
            Parameter(f"{self.name}.mean", prior, f"Mean {steps}", (self.least, np.inf), shift=self.least),
            Parameter(f"{self.name}.shape", "gamma(4, 0.8)", f"Likeness between cases in the {steps}"),
        ]

    def mean_and_shape(self, values: Values) -> tuple[Any, Any]:
        """Of the negative binomial, whose variance is mean + mean² / shape."""
        return values[f"{self.name}.mean"] - self.least, values[f"{self.name}.shape"]

    def draw(self, values: Values, at_least: Floats, rng: np.random.Generator) -> Floats:
        """Uncertain lengths, given that each has lasted some steps already."""
        from scipy.stats import nbinom

        mean, shape = self.mean_and_shape(values)
        lengths, passed = nbinom(shape, shape / (shape + mean)), np.maximum(at_least - self.least, 0)
        drawn = lengths.isf(lengths.sf(passed - 1) * (1 - rng.random(len(passed))))
        return self.least + np.where(np.isfinite(drawn), np.maximum(drawn, passed), passed)


class Observation:
    """The part of a model with hidden times that links them to the record, as it stood at the window's end.

    Nobody is infected before step `start`. From then until the window, each is infected at the rate `seeding`.
    """

    def __init__(self, model: Model, outbreak: Outbreak, window: Window) -> None:
        self.model, self.outbreak, self.window = model, outbreak, window
        self.evidence = Evidence.of(outbreak, window.last)
        self._check_combination()
        latent: float | None = outbreak.latent
        if latent is None and "latent" in model.uncertain:
            is_known = (outbreak.onset <= window.last) & (outbreak.found <= window.last)
            recorded = (outbreak.onset - outbreak.infected)[is_known]
            latent = float(np.nanmean(recorded)) if np.isfinite(recorded).any() else None
        self.durations = {
            "delay": Duration("delay", model.delay, model.delay is not None),
            "latent": Duration("latent", latent, "latent" in model.uncertain),
            "period": Duration("period", outbreak.period, "period" in model.uncertain, least=1),
            "cryptic": Duration("cryptic", model.cryptic or 0, "cryptic" in model.uncertain),
        }
        for name, given, uncertain, least in self.durations.values():
            if uncertain and not (given or 0) > least:
                raise InputError(
                    f"--uncertain {name} needs a rough length to start from. Give --{name}, above {least}."
                )
        self.lookback = self._default_lookback() if model.lookback is None else model.lookback
        self.start = window.first - self.lookback
        if window.last - self.start >= MAX_STEPS:
            raise InputError(
                f"The window and its lookback pass the limit of {MAX_STEPS:,} steps. Give a longer --step."
            )

    def _check_combination(self) -> None:
        model, outbreak = self.model, self.outbreak
        about_tests = [f"--{name}" for name in ("cryptic", *ACCURACIES) if getattr(model, name) is not None]
        faults = {
            "Detections come some time after onset, and the data say little about how long. Give your best guess "
            "of the mean, in steps, with --delay.": outbreak.detected is not None and model.delay is None,
            "--delay is the time from onset to detection. Name the column of detections with --detected, or leave "
            "--delay out.": outbreak.detected is None and model.delay is not None,
            f"{''.join(about_tests[:1])} describes tests or surveys, and this outbreak has none. Give --tests, or "
            "--survey and --status, or leave it out.": bool(about_tests) and outbreak.tests is None,
            "These surveys were saved without their results. Read the file again.": (
                outbreak.survey_steps is not None and outbreak.tests is None
            ),
            "With hidden times, an infection with no source cannot be taken as given: the times would drift to "
            "such steps. Drop --condition-on-unexplained, and allow infection from outside with --spark "
            "constant.": model.condition_on_unexplained,
            "With hidden times, clusters need a spark between them: an infection with no source cannot be taken "
            "as given. Use --spark m2 or --spark constant.": (
                model.clusters is not None and SPARKS[model.spark].absent
            ),
            "Some infections are hidden, and the recorded onsets do not say how long they were latent. Give "
            "--latent, with --uncertain latent if it varies.": (
                outbreak.partial and outbreak.latent is None and "latent" not in model.uncertain
            ),
        }
        for message, found in faults.items():
            if found:
                raise InputError(message)

    def _default_lookback(self) -> int:
        evidence, first = self.evidence, self.window.first
        delay, latent, _, cryptic = (duration.given or 0 for duration in self.durations.values())
        shown = [evidence.onset_by, evidence.tests.step[evidence.tests.positive]]
        shown += [each for each in (evidence.detected, self.outbreak.survey_steps) if each is not None]
        since = first - np.fmin.reduce(np.concatenate(shown), initial=first)
        usual = np.ceil(latent + cryptic + 2 * delay) + since
        return int(max(usual, first - evidence.infected_by.min(), 1))

    def accuracy(self, name: str, values: Values) -> Any:
        """The sensitivity or the specificity."""
        given = getattr(self.model, name)
        return values.get(name, 1.0 if given is None else given)

    def is_perfect(self, name: str) -> bool:
        return name not in self.model.priors and self.accuracy(name, self.model.fixed) == 1

    @property
    def parameters(self) -> list[Parameter]:
        model, earlier = self.model, int((self.evidence.found < self.window.first).sum())
        most = _FEWEST_SEEDED if model.paper_priors else _MOST_SEEDED
        seeded = earlier + min(max(len(self.outbreak) / 10, _FEWEST_SEEDED), most)
        prior = f"exponential({len(self.outbreak) * self.lookback / seeded!r})"
        parameters = [Parameter("seeding", prior, "Rate of infection in each step before the window")]
        parameters += [parameter for duration in self.durations.values() for parameter in duration.parameters]
        for name, meaning in ACCURACIES.items() if self.outbreak.tests is not None else ():
            given = getattr(model, name)
            if isinstance(given, str) or name in {*model.priors, *model.fixed}:
                parameters.append(Parameter(name, given or "beta(1, 1)", meaning, UNIT))
        return parameters

    @cached_property
    def noticed(self) -> History:
        """What an alarm follows: in it, a case is infectious from being found until it is known to be gone."""
        outbreak, evidence = self.outbreak, self.evidence
        dated = np.isfinite(evidence.infected_by) & (evidence.infected_from == evidence.infected_by)
        latent = np.nan if outbreak.latent is None else outbreak.latent
        onset = np.where(dated, evidence.infected_by + latent, np.nan)
        onset = np.where(np.isfinite(evidence.onset_by), evidence.onset_by, onset)
        found = np.fmin(onset, evidence.tests.first_positive(len(outbreak)))
        found = found if evidence.detected is None else np.fmin(found, evidence.detected)
        if not outbreak.backdated:  # nobody can react to an onset before its case is known
            found = np.maximum(found, evidence.found)
        period = self.durations["period"]
        ended = onset + (np.nan if period.uncertain or period.given is None else period.given)
        return History(found, found, np.fmin(ended, evidence.culled))
