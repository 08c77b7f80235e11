"""Optional factors in the rate of infection: regional effects, alarm, drift, and covariates that everyone shares."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from cilm.calculus.expression import Vector
from cilm.calculus.linear import pick
from cilm.clustering.cluster import make_partition
from cilm.model import drift, regions
from cilm.model.alarms import parse_alarm
from cilm.model.covariates.effects import Effect
from cilm.model.model import Model
from cilm.model.parameters import Parameter, Values
from cilm.model.setting import Moments, Setting
from cilm.runtime.arrays import Ints


class Factor:
    """An optional part of the rate. Subclass this, list the class in FACTORS, and write any of these with NumPy:

        susceptibility(values, who)      multiplies S, for some individuals
        transmissibility(values, who)    multiplies T
        spark(values, who)               multiplies a spark that has a scale of its own
        level(values, at)                multiplies all transmission, at some `Moments`
        course(values, steps)            multiplies every route at an array of steps, whatever the epidemic does
        kernel(parameters, values, at)   gives the kernel's parameters there, by name

    `values` are the parameters, as arrays or as expressions. Each is single, or has one entry for each row.
    `at.step` counts from the record's origin. `self.setting` has the `outbreak`, `positions` and `window`.
    """

    parameters: Sequence[Parameter] = ()
    classes: Ints | None = None
    """A label for each individual, if those that share one share their factor. It makes fits faster."""
    by_cluster = True
    """Set this to False if `level` and `kernel` are the same in all clusters. That makes fits faster too."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    @classmethod
    def is_wanted(cls, model: Model) -> bool:
        """Whether a model has this factor. By default, a prior or a fixed value for a parameter asks for it."""
        return any(parameter.name in {*model.priors, *model.fixed} for parameter in cls.parameters)

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    @property
    def aside(self) -> str:
        """The report gives chances without the factors that change in time. These words say so, after "with"."""
        return f"the factor for {self.name} at 1"

    def describe(self) -> str:
        """A sentence for the report's description of the model, with no full stop."""
        return f"The rate has a factor for {self.name}"

    def applies_to(self, roles: Collection[str]) -> bool:
        """Whether `course` multiplies a route, whose rate has the covariates of these roles."""
        return True

    def typical_level(self, values: Values) -> Vector:
        """The value of `level` at which alpha's default prior applies."""
        return 1.0


class Regional(Factor):
    """Multiplies the susceptibility of everyone in region r by exp(region[r]). `regions.py` has the prior."""

    parameters = regions.PARAMETERS

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        model, outbreak = setting.model, setting.outbreak
        if model.regions == "clusters" and setting.partition is not None:
            groups = setting.partition
        else:
            groups = make_partition(outbreak, f"column:{model.regions}", None, 0)
        self.regions = regions.make_regions(groups, model.adjacency, outbreak)
        self.classes = self.regions.labels

    @classmethod
    def is_wanted(cls, model: Model) -> bool:
        return model.regions is not None

    def describe(self) -> str:
        return f"Susceptibility differs by region ({self.setting.model.regions})"

    def susceptibility(self, values: Values, who: Ints) -> Vector:
        return pick(np.exp(values["region"]), self.regions.labels[who])


class AlarmFactor(Factor):
    """Behaviour that follows the number infectious. `alarms.py` has the shapes that it can take."""

    name = "alarm"
    aside = "no alarm"
    acts_on: str
    """The value of `Model.alarm_on` that asks for it."""
    does: str
    """What it does, in words that come before a percentage, such as 'cuts transmission by'."""
    label: str
    """What it does, in words for the axis of a plot."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.shape = parse_alarm(str(setting.model.alarm))
        self.by_cluster = setting.model.alarm_count == "cluster" or setting.outbreak.populations is not None
        # The priors follow the record, and so stay as they are whatever history is scored.
        counts = self._followed(setting.moments(setting.outbreak.history, setting.window))
        self._sizes = np.array([setting.outbreak.n_hosts]) if setting.outbreak.is_thinned else setting.sizes
        population = float(self._sizes.mean() if self.by_cluster else self._sizes.sum())
        self.parameters = self.shape.parameters(max(float(counts.max()), 1.0), population)
        self._mean_count = np.array([counts.mean()])
        self._mean_population = np.array([population])

    @classmethod
    def is_wanted(cls, model: Model) -> bool:
        return model.alarm is not None and model.alarm_on == cls.acts_on

    def describe(self) -> str:
        return f"Behaviour follows the number infectious ({self.setting.model.alarm} alarm)"

    def _followed(self, at: Moments) -> Vector:
        """The number infectious that the alarm follows: in one's own cluster, or in the whole population."""
        return at.infectious if self.by_cluster else at.all_infectious

    def remaining(self, values: Values, at: Moments) -> Vector:
        """1 − a, where a is the alarm at each of these moments."""
        population: Any = self._sizes[at.cluster] if self.by_cluster else np.array([self._sizes.sum()])
        return self.shape.remaining(self._followed(at), population, values)


class AlarmOnLevel(AlarmFactor):
    """Multiplies all transmission, but not a constant spark, by 1 − a."""

    acts_on = "level"
    does = "cuts transmission by"
    label = "cut in transmission"
    level = AlarmFactor.remaining

    def typical_level(self, values: Values) -> Vector:
        return self.shape.remaining(self._mean_count, self._mean_population, values)


class AlarmOnReach(AlarmFactor):
    """Makes the kernel steeper, by turning its beta into beta / (1 − a)."""

    acts_on = "reach"
    does = "shortens the reach, and stands at"
    label = "shortens the kernel's reach"

    def kernel(self, parameters: Values, values: Values, at: Moments) -> Values:
        return {**parameters, "beta": parameters["beta"] / self.remaining(values, at)}


class Drift(Factor):
    """Multiplies every route at step t by exp(u(t)), where u follows the walk of `drift.py`.

    It leaves out a spark that has a walk of its own.
    """

    by_cluster = False
    aside = "transmission at its typical level"

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.walk = drift.Walk(setting.window, setting.cases_by_step, setting.outbreak.calendar)
        self.parameters = self.walk.parameters

    @classmethod
    def is_wanted(cls, model: Model) -> bool:
        return model.drift

    def describe(self) -> str:
        return "The level of transmission drifts over time"

    def applies_to(self, roles: Collection[str]) -> bool:
        return not (self.setting.model.spark_drift and "spark" in roles)

    def course(self, values: Values, steps: Ints) -> Vector:
        return np.exp(self.walk.at(values, steps))


class SparkDrift(Factor):
    """Multiplies the constant spark at step t by exp(u(t)), where u follows a walk of its own."""

    name = "spark drift"
    by_cluster = False
    aside = "infection from outside at its mean level"

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.walk = drift.SparkWalk(setting.window, setting.cases_by_step, setting.outbreak.calendar)
        self.parameters = self.walk.parameters

    @classmethod
    def is_wanted(cls, model: Model) -> bool:
        return model.spark_drift

    def describe(self) -> str:
        return "Infection from outside rises and falls over time"

    def applies_to(self, roles: Collection[str]) -> bool:
        return "spark" in roles

    def course(self, values: Values, steps: Ints) -> Vector:
        return np.exp(self.walk.at(values, steps))


class SharedCovariates(Factor):
    """Multiplies a whole step by exp(Σ b · z(t)), for time covariates z that are the same for everyone.

    The last values hold for good. It is not listed in FACTORS, since a formula asks for it, and `Rate` adds it.
    """

    by_cluster = False
    aside = "the time covariates at 0"

    def __init__(self, setting: Setting, effect: Effect) -> None:
        super().__init__(setting)
        self.effect = effect

    def describe(self) -> str:
        return ""  # the formulas say it

    def applies_to(self, roles: Collection[str]) -> bool:
        return self.effect.role in roles

    def course(self, values: Values, steps: Ints) -> Vector:
        latest_row = np.searchsorted(self.effect.rows.step, steps, side="right") - 1
        return self.effect.at(values, np.maximum(latest_row, 0))


FACTORS: list[type[Factor]] = [AlarmOnLevel, AlarmOnReach, Regional, Drift, SparkDrift]
