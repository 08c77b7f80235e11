"""Optional factors in the rate of infection."""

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
    """Subclass this, list the class in FACTORS, and write one or more of these with NumPy:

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
    """False if `level` and `kernel` are the same in all clusters, which does too."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    @classmethod
    def is_wanted(cls, model: Model) -> bool:
        """Unless it has an option of its own, a factor is asked for by a prior or a fixed value."""
        return any(parameter.name in {*model.priors, *model.fixed} for parameter in cls.parameters)

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    @property
    def aside(self) -> str:
        """The report gives chances without the factors that change in time, and says so in these words."""
        return f"the factor for {self.name} at 1"

    def describe(self) -> str:
        return f"The rate has a factor for {self.name}"

    def applies_to(self, roles: Collection[str]) -> bool:
        """Whether `course` multiplies a route, whose rate has the covariates of these roles."""
        return True

    def typical_level(self, values: Values) -> Vector:
        """The level at which alpha's default prior applies."""
        return 1.0


class Regional(Factor):
    """exp(u) for each region."""

    parameters = regions.PARAMETERS

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        model, outbreak = setting.model, setting.outbreak
        groups = setting.partition if model.regions == "clusters" else None
        groups = groups or make_partition(outbreak, f"column:{model.regions}", None, 0)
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

    name, aside = "alarm", "no alarm"
    acts_on: str
    does: str
    """Such as 'cuts transmission by', before a percentage."""
    label: str

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.shape = parse_alarm(str(setting.model.alarm))
        self.by_cluster = setting.model.alarm_count == "cluster" or setting.outbreak.populations is not None
        # The priors follow the record, and so stay as they are whatever history is scored.
        counts = self._followed(setting.moments(setting.outbreak.history, setting.window))
        population = float(setting.sizes.mean() if self.by_cluster else len(setting.outbreak))
        self.parameters = self.shape.parameters(max(float(counts.max()), 1.0), population)
        self._typical = np.array([[counts.mean()], [population]])

    @classmethod
    def is_wanted(cls, model: Model) -> bool:
        return model.alarm is not None and model.alarm_on == cls.acts_on

    def describe(self) -> str:
        return f"Behaviour follows the number infectious ({self.setting.model.alarm} alarm)"

    def _followed(self, at: Moments) -> Vector:
        return at.infectious if self.by_cluster else at.all_infectious

    def remaining(self, values: Values, at: Moments) -> Vector:
        """1 − alarm"""
        population: Any = (
            self.setting.sizes[at.cluster] if self.by_cluster else np.array([len(self.setting.outbreak)])
        )
        return self.shape.remaining(self._followed(at), population, values)


class AlarmOnLevel(AlarmFactor):
    acts_on, does, label = "level", "cuts transmission by", "cut in transmission"
    level = AlarmFactor.remaining

    def typical_level(self, values: Values) -> Vector:
        return self.shape.remaining(self._typical[0], self._typical[1], values)


class AlarmOnReach(AlarmFactor):
    acts_on, does, label = "reach", "shortens the reach, and stands at", "shortens the kernel's reach"

    def kernel(self, parameters: Values, values: Values, at: Moments) -> Values:
        return {**parameters, "beta": parameters["beta"] / self.remaining(values, at)}


class Drift(Factor):
    """exp(u), where u follows the walk of `drift.py`."""

    parameters, by_cluster, aside = drift.PARAMETERS, False, "transmission at its typical level"

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.walk = drift.Walk(setting.window, setting.cases_by_step, setting.outbreak.calendar)

    @classmethod
    def is_wanted(cls, model: Model) -> bool:
        return model.drift

    def describe(self) -> str:
        return "The level of transmission drifts over time"

    def course(self, values: Values, steps: Ints) -> Vector:
        return np.exp(self.walk.at(values, steps))


class SharedCovariates(Factor):
    """The effect of time covariates that are the same for everyone. The last value holds for good."""

    by_cluster, aside = False, "the time covariates at 0"

    def __init__(self, setting: Setting, effect: Effect) -> None:
        super().__init__(setting)
        self.effect = effect

    def describe(self) -> str:
        return ""  # the formulas say it

    def applies_to(self, roles: Collection[str]) -> bool:
        return self.effect.role in roles

    def course(self, values: Values, steps: Ints) -> Vector:
        return self.effect.at(
            values, np.maximum(np.searchsorted(self.effect.rows.step, steps, side="right") - 1, 0)
        )


FACTORS: list[type[Factor]] = [AlarmOnLevel, AlarmOnReach, Regional, Drift]
