"""The description of a model."""

import math
import numbers
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from cilm.clustering.methods import DPMM, KMeans, method_or_column
from cilm.clustering.partition import Partition
from cilm.data.network import Network
from cilm.model.alarms import parse_alarm
from cilm.model.covariates.effects import FORMS
from cilm.model.kernels import parse_kernel
from cilm.model.priors import Prior
from cilm.model.sparks import COMPOSITE_DEFAULT, FULL_DEFAULT, SPARKS
from cilm.reading.adjacency import read_adjacency
from cilm.runtime.errors import InputError, unknown, whole_number
from cilm.runtime.limits import MAX_STEPS

_CHOICES: dict[str, Collection[str]] = {
    "spark": SPARKS,
    "susceptibility_form": FORMS,
    "transmissibility_form": FORMS,
    "alarm_on": ("level", "reach"),
    "alarm_count": ("population", "cluster"),
}
_ROLES = ("susceptibility", "transmissibility", "spark")
UNCERTAIN = ("infection", "latent", "period", "cryptic")


class _Frozen(dict[str, Any]):
    def _refuse(self, *arguments: Any, **options: Any) -> Any:
        raise TypeError("A Model cannot be changed. Make another with dataclasses.replace.")

    __setitem__ = __delitem__ = __ior__ = update = pop = popitem = clear = setdefault = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return _Frozen, (dict(self),)


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """An individual-level model. `Model()` is the full spatial model, with rate alpha · Σ d^−beta.

    Args:
        clusters: Makes the model composite: `DPMM()`, `KMeans(20)`, a column's name, labels or a `Partition`.
        spark: Infection from outside the cluster: 'none', 'constant', 'm1', 'm2', 'm3' or 'm4'.
            The default is 'm2' with clusters and 'none' without.
        kernel: 'power', 'offset-power', 'offset-power:OFFSET', 'exponential', 'gaussian', 'cauchy',
            a `Kernel`, or None for networks alone.
        susceptibility: A formula of covariates, such as 'cattle + log1p(sheep)'. It can name time covariates too.
        transmissibility: The same, for the infectious individual.
        susceptibility_form: 'log-linear', 'linear' or 'power-sum'.
        transmissibility_form: The same choices.
        spark_covariates: A formula that scales the constant spark, log-linearly.
        networks: Contact networks by name: each a `Network`, or anything that `Network` accepts.
        vary: Parameters that differ between clusters, or between separate populations, with partial pooling.
        regions: A column's name, or 'clusters', for regional effects on susceptibility.
        adjacency: Pairs of neighbouring regions, or a file of them. By default they follow from the positions.
        alarm: 'exponential', 'scaled-exponential', 'threshold', 'threshold:WIDTH' or 'hill'.
        alarm_on: Whether alarm cuts the 'level' of transmission or its 'reach'.
        alarm_count: Whether alarm follows the number infectious in the 'population' or in each 'cluster'.
        priors: Replacements for default priors, such as {'beta': 'gamma(4, 2)'}.
        fixed: Parameters to hold at a value, such as {'beta': 2}.
        condition_on_unexplained: Take infections that nobody could have caused as given, instead of refusing them.
        uncertain: Any of 'infection', 'latent', 'period' and 'cryptic'. The times of infection are then sampled,
            and each duration named varies between individuals, about a mean that is estimated.
        delay: A guess at the mean steps from onset to detection. Detections need it, and it is then estimated.
        cryptic: Steps from onset until a test or survey can show the infection. The default is 0.
        lookback: Steps before the window in which the first cases can have been infected.
        sensitivity: The chance that a test of a case is positive, or a prior such as 'beta(18, 2)'. The default is 1.
        specificity: The same, for the chance that any other test is negative.
        drift: The level of transmission follows a random walk, which forecasts carry on.
        paper_priors: With hidden times, use the default priors of a fit with known times, in place of those that
            suit the map. They depend on the unit of distance.
    """

    clusters: Any = None
    spark: str = None  # type: ignore[assignment]
    _: KW_ONLY
    kernel: Any = "power"
    susceptibility: str | None = None
    transmissibility: str | None = None
    susceptibility_form: str = "log-linear"
    transmissibility_form: str = "log-linear"
    spark_covariates: str | None = None
    networks: Mapping[str, Any] = field(default_factory=dict)
    vary: Sequence[str] = ()
    regions: str | None = None
    adjacency: Any = None
    alarm: str | None = None
    alarm_on: str = "level"
    alarm_count: str = "population"
    priors: Mapping[str, str] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    condition_on_unexplained: bool = False
    uncertain: Sequence[str] = ()
    delay: float | None = None
    cryptic: int | None = None
    lookback: int | None = None
    sensitivity: float | str | None = None
    specificity: float | str | None = None
    drift: bool = False
    paper_priors: bool = False

    def __post_init__(self) -> None:
        for name in ("networks", "priors", "fixed"):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} must be a dict by name, such as {name}={{'name': ...}}.")
        if not isinstance(self.drift, bool | np.bool_):
            raise InputError(
                f"drift must be True or False, not {self.drift!r}. Its spread is the parameter drift.sd."
            )
        networks = {
            str(name): n if isinstance(n, Network) else Network(n) for name, n in self.networks.items()
        }
        spark = self.spark or (FULL_DEFAULT if self.clusters is None else COMPOSITE_DEFAULT)
        tidy = {
            "clusters": _tidy_clusters(self.clusters),
            "spark": str(spark).lower(),
            "kernel": parse_kernel(self.kernel),
            "networks": _Frozen(networks),
            "drift": bool(self.drift),
            "paper_priors": bool(self.paper_priors),
            "vary": names_of(self.vary),
            "uncertain": names_of(self.uncertain),
            "delay": None if self.delay is None else _delay(self.delay),
            "cryptic": None
            if self.cryptic is None
            else whole_number("--cryptic", self.cryptic, 0, MAX_STEPS),
            "lookback": None
            if self.lookback is None
            else whole_number("--lookback", self.lookback, 1, MAX_STEPS),
            "sensitivity": _accuracy("sensitivity", self.sensitivity),
            "specificity": _accuracy("specificity", self.specificity),
            "adjacency": None if self.adjacency is None else read_adjacency(self.adjacency),
            "priors": _Frozen(self.priors),
            "fixed": _Frozen({name: _number(name, value) for name, value in self.fixed.items()}),
        }
        for name, value in tidy.items():
            object.__setattr__(self, name, value)
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise unknown(name.replace("_", " "), getattr(self, name), choices)
        for name, text in self.priors.items():
            Prior.parse(text, name)
            if name in self.fixed:
                raise InputError(f"{name} has both a prior and a fixed value. Give only one.")
        for name in self.uncertain:
            if name not in UNCERTAIN:
                raise unknown("uncertain time named", name, UNCERTAIN)
        for name in ("sensitivity", "specificity"):
            if getattr(self, name) is not None and name in {*self.priors, *self.fixed}:
                raise InputError(f"{name} is given twice. Keep --{name}, and drop its --prior or --fixed.")
        if self.alarm is not None:
            parse_alarm(self.alarm)
        self._check_combination()

    @property
    def asks_for_hidden_times(self) -> bool:
        settings = self.delay, self.cryptic, self.lookback, self.sensitivity, self.specificity
        return bool(self.uncertain) or any(setting is not None for setting in settings)

    @property
    def formulas(self) -> dict[str, str]:
        """By the role of their covariates."""
        given = self.susceptibility, self.transmissibility, self.spark_covariates
        return {role: formula for role, formula in zip(_ROLES, given, strict=True) if formula is not None}

    @property
    def forms(self) -> dict[str, str]:
        forms = self.susceptibility_form, self.transmissibility_form, "log-linear"
        return dict(zip(_ROLES, forms, strict=True))

    def _check_combination(self) -> None:
        need_clusters = {
            f"The {self.spark} spark": SPARKS[self.spark].between,
            "Taking regions from the clusters": self.regions == "clusters",
            "An alarm that follows each cluster's count": self.alarm_count == "cluster",
        }
        for what, asked in need_clusters.items():
            if asked and self.clusters is None:
                raise InputError(f"{what} needs clusters. Add some, such as --clusters kmeans:20.")
        faults = {
            "With no kernel and no network nothing transmits. Give --kernel or --network.": (
                self.kernel is None and not self.networks
            ),
            "Spark covariates scale the constant spark. Add --spark constant.": (
                self.spark_covariates is not None and not SPARKS[self.spark].outside
            ),
            "An adjacency list needs regions. Add --regions.": self.adjacency is not None
            and not self.regions,
            "--alarm-on and --alarm-count need an alarm. Add one, such as --alarm exponential.": (
                self.alarm is None and (self.alarm_on, self.alarm_count) != ("level", "population")
            ),
        }
        for role in ("susceptibility", "transmissibility"):
            lacks_formula = getattr(self, role) is None and getattr(self, f"{role}_form") != "log-linear"
            faults[f"--{role}-form needs a formula. Add --{role}."] = lacks_formula
        for message, found in faults.items():
            if found:
                raise InputError(message)
        if self.alarm_on == "reach":
            self._check_reach()

    def _check_reach(self) -> None:
        """A larger beta must lower the kernel at every distance, or alarm would raise the risk somewhere."""
        if self.kernel is not None and "beta" in self.kernel.priors:
            distances = np.geomspace(1e-6, 1e6, 97)
            low, high = (
                self.kernel(distances, **(dict.fromkeys(self.kernel.priors, 1.0) | {"beta": beta}))
                for beta in (1.0, 2.0)
            )
            if (high <= low).all():
                return
        raise InputError(
            "An alarm on reach needs a kernel that a larger beta lowers at every distance, or alarm would "
            "raise the risk at short range. Use --kernel offset-power (with an offset of 1 or more) or exponential."
        )

    def __repr__(self) -> str:
        settings, defaults = vars(self), vars(Model())
        shown = [
            f"{name}={f'<{len(value):,} labels>' if isinstance(value, np.ndarray) else repr(value)}"
            for name, value in settings.items()
            if isinstance(value, np.ndarray) or value != defaults[name]
        ]
        return f"Model({', '.join(shown)})"


def _tidy_clusters(clusters: Any) -> Any:
    if isinstance(clusters, str):
        return method_or_column(clusters)
    if clusters is None or isinstance(clusters, DPMM | KMeans | Partition):
        return clusters
    labels = np.array(clusters)
    if labels.ndim != 1:
        raise InputError(
            "clusters must be DPMM(), KMeans(20), a column's name, or one label for each individual."
        )
    labels.flags.writeable = False
    return labels


def names_of(given: Any) -> tuple[str, ...]:
    try:
        return tuple(dict.fromkeys([given] if isinstance(given, str) else given))
    except TypeError:
        raise InputError(f"Give a name, or a list of names, in place of {given!r}.") from None


def _delay(delay: Any) -> float:
    if isinstance(delay, bool) or not isinstance(delay, numbers.Real) or not 0 < float(delay) <= MAX_STEPS:
        raise InputError(
            f"--delay must be a number of steps above 0, not {delay!r}. If cases are noticed at their onset, "
            "name that column with --onset instead."
        )
    return float(delay)


def _accuracy(name: str, given: Any) -> float | str | None:
    """A chance, or the text of a prior."""
    if given is None or (isinstance(given, str) and "(" in given and Prior.parse(given, name)):
        return given
    with suppress(TypeError, ValueError):
        if 0 < float(given) <= 1 and not isinstance(given, bool):
            return float(given)
    raise InputError(
        f'--{name} must be above 0 and at most 1, such as 0.9, or a prior such as "beta(18, 2)", not {given!r}.'
    )


def _number(name: str, value: Any) -> float:
    try:
        if math.isfinite(float(value)):
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} can only be fixed at a number, not at {value!r}.")
