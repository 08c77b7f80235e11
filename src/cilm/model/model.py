"""The description of a model, as the user gives it. `bound.py` joins it to an outbreak."""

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
from cilm.model.control.control import Control
from cilm.model.control.settings import ESTIMATE
from cilm.model.covariates.effects import FORMS
from cilm.model.crowding import DENSITY, parse_crowding
from cilm.model.kernels import parse_kernel
from cilm.model.priors import Prior
from cilm.model.response.given import (
    FOUND,
    ISOLATION,
    ZONE_EFFECT,
    check_parameters_are_estimated,
    check_routes_exist,
    parse_isolation,
    parse_response,
    parse_rings,
)
from cilm.model.sparks import COMPOSITE_DEFAULT, FULL_DEFAULT, SPARKS
from cilm.options.flag_names import LEAVE_OUT
from cilm.reading.contacts.adjacency import read_adjacency
from cilm.runtime.errors import InputError, unknown, whole_number
from cilm.runtime.limits import MAX_STEPS
from cilm.runtime.pickling import KeptInPickles

_CHOICES: dict[str, Collection[str]] = {
    "spark": SPARKS,
    "susceptibility_form": FORMS,
    "transmissibility_form": FORMS,
    "alarm_on": ("level", "reach"),
    "alarm_count": ("population", "cluster"),
}
"""The fields that take one of a few names, with those names."""
_ROLES = ("susceptibility", "transmissibility", "spark")
"""The things that covariates can scale."""
UNCERTAIN = ("infection", "latent", "period", "cryptic")
"""What `uncertain` can name."""


class _Frozen(dict[str, Any]):
    """A dict that cannot be changed. Unlike a `MappingProxyType`, it can be sent to other processes."""

    def _refuse(self, *arguments: Any, **options: Any) -> Any:
        raise TypeError("A Model cannot be changed. Make another with dataclasses.replace.")

    __setitem__ = __delitem__ = __ior__ = update = pop = popitem = clear = setdefault = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return _Frozen, (dict(self),)


@dataclass(frozen=True, eq=False, repr=False)
class Model(KeptInPickles):
    """An individual-level model. Someone at risk, i, is infected at step t with the chance 1 − exp(−rate), where

        rate(i, t) = S(i) · Σ T(j) · K(i, j) + spark(i, t)

    and the sum is over those who are infectious, j. S is susceptibility, T is transmissibility and K is the kernel.
    `Model()` is the full spatial model, with the rate alpha · Σ d^−beta. In a composite
    model the sum covers only i's own cluster, and the spark stands in for the rest.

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
        response: The measures in force: a `Control`, its settings as text, or several with their dates. Their zones
            and bans follow the recorded cases, and forecasts carry them all on. `zone_effect` may be 'estimate'.
        isolation: The share by which detection cuts a case's infectiousness, or 'estimate'.
        spark_drift: The constant spark follows a random walk of its own. `drift` then moves only the rest.
        delay_covariates: A formula that scales the mean delay from onset to detection, log-linearly.
        rings: 'auto' works any ring culls out from the record, and adds them to the response. A fit's model then has
            'found', and fitting that works them out afresh. 'none' stops `analyse` from doing so unasked.
        crowding: How the number that a case infects grows with its neighbours: in proportion ('density'), with their
            square root ('square-root:D') or not at all ('frequency:D'). D is the distance over which they count.
            None is density dependence too, but lets a search try the others where there is a map of hosts.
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
    response: Any = ()
    isolation: float | str | None = None
    spark_drift: bool = False
    delay_covariates: str | None = None
    rings: str | None = None
    crowding: str | None = None

    def __post_init__(self) -> None:
        self._check_types()
        for name, value in self._parsed_fields().items():
            object.__setattr__(self, name, value)  # the way to set a field of a frozen dataclass
        self._check_each_field()
        self._check_need_for_clusters()
        self._check_combination()
        check_parameters_are_estimated(self.response, self.isolation, {*self.priors, *self.fixed})
        for control in self.response:
            check_routes_exist(control, self.kernel is not None, list(self.networks))
        if self.alarm_on == "reach":
            self._check_reach()

    @property
    def asks_for_hidden_times(self) -> bool:
        """Whether any of its settings has a meaning only if the times of infection are sampled."""
        settings = self.delay, self.cryptic, self.lookback, self.sensitivity, self.specificity
        return bool(self.uncertain) or any(setting is not None for setting in settings)

    @property
    def given_response(self) -> tuple[Control, ...]:
        """The measures of its response, without any rings that were worked out from a record."""
        return tuple(each for each in self.response if self.rings != FOUND or each.cull_radius is None)

    @property
    def estimated_effects(self) -> list[str]:
        """The names of the effects that its response leaves to the fit. All its zones share one."""
        is_estimated = {
            ZONE_EFFECT: any(control.estimates_zone_effect for control in self.response),
            ISOLATION: self.isolation == ESTIMATE,
        }
        return [name for name in is_estimated if is_estimated[name]]

    @property
    def formulas(self) -> dict[str, str]:
        """The formulas that were given, by the role of their covariates: susceptibility, transmissibility or spark."""
        given = self.susceptibility, self.transmissibility, self.spark_covariates
        return {role: formula for role, formula in zip(_ROLES, given, strict=True) if formula is not None}

    @property
    def forms(self) -> dict[str, str]:
        """The form of each role's effect, such as 'log-linear', whether or not it has a formula."""
        forms = self.susceptibility_form, self.transmissibility_form, "log-linear"
        return dict(zip(_ROLES, forms, strict=True))

    def _check_types(self) -> None:
        for name in ("networks", "priors", "fixed"):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(
                    f"{name} must be a dict by name, such as {name}={{'name': ...}}.", code="wrong-type"
                )
        for name in ("drift", "spark_drift"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise InputError(
                    f"{name} must be True or False, not {getattr(self, name)!r}.",
                    f"Its spread is the parameter {name}.sd.",
                    code="wrong-type",
                )

    def _parsed_fields(self) -> dict[str, Any]:
        """The fields that a user can give in several forms, each in the one form that the rest of cilm reads."""
        networks = {
            str(name): network if isinstance(network, Network) else Network(network)
            for name, network in self.networks.items()
        }
        default_spark = FULL_DEFAULT if self.clusters is None else COMPOSITE_DEFAULT
        response, isolation = parse_response(self.response), parse_isolation(self.isolation)
        if isolation is None and ISOLATION in {*self.priors, *self.fixed}:
            isolation = ESTIMATE
        return {
            "clusters": _parse_clusters(self.clusters),
            "spark": str(self.spark or default_spark).lower(),
            "kernel": parse_kernel(self.kernel),
            "networks": _Frozen(networks),
            "drift": bool(self.drift),
            "spark_drift": bool(self.spark_drift),
            "response": response,
            "rings": parse_rings(self.rings, response),
            "isolation": isolation,
            "crowding": None if self.crowding is None else parse_crowding(self.crowding).name,
            "paper_priors": bool(self.paper_priors),
            "vary": names_of(self.vary),
            "uncertain": names_of(self.uncertain),
            "delay": _parse_delay(self.delay),
            "cryptic": _parse_steps("--cryptic", self.cryptic, least=0),
            "lookback": _parse_steps("--lookback", self.lookback, least=1),
            "sensitivity": _parse_accuracy("sensitivity", self.sensitivity),
            "specificity": _parse_accuracy("specificity", self.specificity),
            "adjacency": None if self.adjacency is None else read_adjacency(self.adjacency),
            "priors": _Frozen(self.priors),
            "fixed": _Frozen({name: _parse_fixed(name, value) for name, value in self.fixed.items()}),
        }

    def _check_each_field(self) -> None:
        """Refuse a name that is not among its choices, and a parameter that is set in two ways."""
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise unknown(name.replace("_", " "), getattr(self, name), choices)
        for name, text in self.priors.items():
            Prior.parse(text, name)
            if name in self.fixed:
                raise InputError(
                    f"{name} has both a prior and a fixed value.", "Give only one.", code="given-twice"
                )
        for name in self.uncertain:
            if name not in UNCERTAIN:
                raise unknown("uncertain time named", name, UNCERTAIN)
        for name in ("sensitivity", "specificity"):
            if getattr(self, name) is not None and name in {*self.priors, *self.fixed}:
                raise InputError(
                    f"{name} is given twice.",
                    f"Keep --{name}, and drop its --prior or --fixed.",
                    code="given-twice",
                    options={name: None, "priors": None, "fixed": None},
                )
        if self.alarm is not None:
            parse_alarm(self.alarm)

    def _check_need_for_clusters(self) -> None:
        if self.clusters is not None:
            return
        if SPARKS[self.spark].between:
            part = f"The {self.spark} spark"
        elif self.regions == "clusters":
            part = "Taking regions from the clusters"
        elif self.alarm_count == "cluster":
            part = "An alarm that follows each cluster's count"
        else:
            return
        raise InputError(
            f"{part} needs clusters.",
            "Add some, such as --clusters kmeans:20.",
            code="needs-clusters",
            options={"clusters": "kmeans:20"},
        )

    def _check_combination(self) -> None:
        """Refuse a part that has no meaning without another."""
        if self.kernel is None and not self.networks:
            raise InputError(
                "With no kernel and no network nothing transmits.",
                "Give --kernel or --network.",
                code="nothing-transmits",
                options={"kernel": None, "networks": None},
            )
        if self.crowding not in (None, DENSITY) and self.networks:
            raise InputError(
                "--crowding scales all that a case passes on, and its contacts in a network do not depend on how "
                "many live nearby.",
                "Drop --crowding or --network.",
                code="crowding-with-networks",
                options={"crowding": LEAVE_OUT, "networks": LEAVE_OUT},
            )
        if self.spark_covariates is not None and not SPARKS[self.spark].outside:
            raise InputError(
                "Spark covariates scale the constant spark.",
                "Add --spark constant.",
                code="needs-constant-spark",
                options={"spark": "constant"},
            )
        if self.spark_drift and not SPARKS[self.spark].outside:
            raise InputError(
                "--spark-drift lets infection from outside rise and fade, and this model has none.",
                "Add --spark constant.",
                code="needs-constant-spark",
                options={"spark": "constant", "spark_drift": None},
            )
        if self.delay_covariates is not None and self.delay is None:
            raise InputError(
                "--delay-covariates scales the delay from onset to detection, and this model has none.",
                "Name the column of detections with --detected, and give a guess of the mean with --delay.",
                code="needs-delay",
                options={"delay": None, "detected": None, "delay_covariates": None},
            )
        if self.adjacency is not None and not self.regions:
            raise InputError(
                "An adjacency list needs regions.",
                "Add --regions.",
                code="needs-regions",
                options={"regions": None},
            )
        if self.alarm is None and (self.alarm_on != "level" or self.alarm_count != "population"):
            raise InputError(
                "--alarm-on and --alarm-count need an alarm.",
                "Add one, such as --alarm exponential.",
                code="needs-alarm",
                options={"alarm": "exponential", "alarm_on": None, "alarm_count": None},
            )
        for role in ("susceptibility", "transmissibility"):
            if role not in self.formulas and self.forms[role] != "log-linear":
                raise InputError(
                    f"--{role}-form needs a formula.",
                    f"Add --{role}.",
                    code="needs-formula",
                    options={role: None},
                )

    def _check_reach(self) -> None:
        """Refuse an alarm on reach unless a larger beta lowers the kernel at every distance."""
        if self.kernel is not None and "beta" in self.kernel.priors:
            distances = np.geomspace(1e-6, 1e6, 97)
            ones = dict.fromkeys(self.kernel.priors, 1.0)
            calm = self.kernel(distances, **ones)
            alarmed = self.kernel(distances, **(ones | {"beta": 2.0}))
            if (alarmed <= calm).all():
                return
        raise InputError(
            "An alarm on reach needs a kernel that a larger beta lowers at every distance, or alarm would "
            "raise the risk at short range.",
            "Use --kernel offset-power (with an offset of 1 or more) or exponential.",
            code="alarm-raises-risk",
            options={"kernel": "offset-power"},
        )

    def __repr__(self) -> str:
        """The call that makes this model, without the arguments that have their defaults."""
        defaults = vars(Model())
        shown = []
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                shown.append(f"{name}=<{len(value):,} labels>")
            elif value != defaults[name]:
                shown.append(f"{name}={value!r}")
        return f"Model({', '.join(shown)})"


def _parse_clusters(clusters: Any) -> Any:
    """A method of clustering, a column, a `Partition`, a read-only array of labels, or None."""
    if isinstance(clusters, str):
        return method_or_column(clusters)
    if clusters is None or isinstance(clusters, DPMM | KMeans | Partition):
        return clusters
    labels = np.array(clusters)
    if labels.ndim != 1:
        raise InputError(
            "clusters must be DPMM(), KMeans(20), a column's name, or one label for each individual.",
            code="wrong-type",
        )
    labels.flags.writeable = False
    return labels


def names_of(given: Any) -> tuple[str, ...]:
    """One name or a list of them, as a tuple with no repeats."""
    try:
        return tuple(dict.fromkeys([given] if isinstance(given, str) else given))
    except TypeError:
        raise InputError(
            f"Give a name, or a list of names, in place of {given!r}.", code="wrong-type"
        ) from None


def _parse_steps(flag: str, steps: Any, least: int) -> int | None:
    return None if steps is None else whole_number(flag, steps, least, MAX_STEPS)


def _parse_delay(delay: Any) -> float | None:
    if delay is None:
        return None
    if isinstance(delay, bool) or not isinstance(delay, numbers.Real) or not 0 < float(delay) <= MAX_STEPS:
        raise InputError(
            f"--delay must be a number of steps above 0, not {delay!r}.",
            "If cases are noticed at their onset, name that column with --onset instead.",
            code="out-of-range",
            options={"delay": None, "onset": None},
        )
    return float(delay)


def _parse_accuracy(name: str, given: Any) -> float | str | None:
    """A test's sensitivity or specificity, as a chance or as the text of a prior."""
    if given is None:
        return None
    if isinstance(given, str) and "(" in given:
        Prior.parse(given, name)
        return given
    with suppress(TypeError, ValueError):
        if 0 < float(given) <= 1 and not isinstance(given, bool):
            return float(given)
    raise InputError(
        f'--{name} must be above 0 and at most 1, such as 0.9, or a prior such as "beta(18, 2)", not {given!r}.',
        code="out-of-range",
        options={name: None},
    )


def _parse_fixed(name: str, value: Any) -> float:
    with suppress(TypeError, ValueError):
        if math.isfinite(float(value)):
            return float(value)
    raise InputError(f"{name} can only be fixed at a number, not at {value!r}.", code="not-a-number")
