"""The ways of clustering, as immutable descriptions that hold no data."""

import math
import numbers
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from cilm.runtime.errors import InputError, unknown, whole_number
from cilm.runtime.limits import MAX_CHAINS, MAX_DRAWS

ESTIMATES = ("binder", "vi", "most-frequent")
"""The rules by which the mixture can choose the one partition that it reports."""
MAX_COMPONENTS = 1_000
"""The most components that the mixture can have."""
_FEWEST_DRAWS = 10  # in each chain, after the burn-in
_FEWEST_IN_SAMPLE = 100  # individuals that the mixture can learn from, in place of everyone
_MOST_KEPT_PARTITIONS = 5_000  # every two of which are compared


@dataclass(frozen=True)
class KMeans:
    """K-means on position alone."""

    n_clusters: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "n_clusters", whole_number("The number of clusters", self.n_clusters, 1))

    @property
    def spelling(self) -> str:
        """The method as `--clusters` spells it."""
        return f"kmeans:{self.n_clusters}"


class _RaisableDefault(int):
    """A default that the run may raise. The same number from the user is kept to."""


_ToStartWith = _RaisableDefault  # its name in older pickles
_DEFAULTS = {"max_clusters": _RaisableDefault(30), "iterations": _RaisableDefault(2000)}


@dataclass(frozen=True, repr=False)
class DPMM:
    """A Dirichlet process mixture, which infers the number of clusters."""

    temporal: bool = True
    """Whether infection times shape the clusters, as well as positions."""
    _: KW_ONLY
    max_clusters: int = _DEFAULTS["max_clusters"]
    """The number of components, M, at which stick-breaking is cut off. Unless given, it grows from 30 when it binds."""
    iterations: int = _DEFAULTS["iterations"]
    """The length of each chain, burn-in included. Unless given, it grows from 2,000 until the chains converge."""
    burn_in: int | None = None
    """Iterations discarded from the start of each chain. None discards half, or less of a run that goes on."""
    chains: int = 4
    """How many chains are run. They start from different numbers of clusters."""
    estimate: str = "binder"
    """The rule for the one partition that is reported: 'binder', 'vi' or 'most-frequent'."""
    n_samples: int = 200
    """The number of sampled partitions to keep, over all chains."""
    gamma_prior: tuple[float, float] = (1.0, 2.0)
    """Gamma (shape, rate) for the concentration."""
    omega_prior: tuple[float, float] = (1.5, 1.0)
    """Gamma (shape, rate) for the clusters' standard deviation on each rescaled axis."""
    phi_prior: tuple[float, float] = (1.5, 1.0)
    """Gamma (shape, rate) for the dispersion of infection times."""
    theta_prior: tuple[float, float] = (2.0, 2.0)
    """Beta (a, b) for the share of a cluster that is never infected."""
    sample: int | None = None
    """Learn the mixture from a random sample of this many, and then draw everyone's clusters from it."""

    def __post_init__(self) -> None:
        for name, value in self._checked_settings().items():
            object.__setattr__(self, name, value)
        if self.draws < _FEWEST_DRAWS:
            raise InputError(
                f"A burn_in of {self.burn_in:,} leaves fewer than {_FEWEST_DRAWS} of the "
                f"{self.iterations:,} iterations.",
                "Raise iterations or lower burn_in.",
                code="burn-in-too-long",
                options={"dpmm": None},
            )

    def _checked_settings(self) -> dict[str, Any]:
        """Check each setting, and give it as a plain Python value, which can be compared and saved."""
        if self.temporal not in (True, False):
            raise InputError(
                f"temporal must be True or False, not {self.temporal!r}.",
                "To limit the number of clusters, write DPMM(max_clusters=...).",
                code="wrong-type",
                options={"dpmm": None},
            )
        if self.estimate not in ESTIMATES:
            raise unknown("point estimate", self.estimate, ESTIMATES)
        checked: dict[str, Any] = {"temporal": bool(self.temporal)}
        checked["chains"] = whole_number("chains", self.chains, 1, MAX_CHAINS)
        ranges = {"max_clusters": (2, MAX_COMPONENTS), "iterations": (2 * _FEWEST_DRAWS, MAX_DRAWS)}
        for name, (least, most) in ranges.items():
            given = self.settings[name]
            checked[name] = _DEFAULTS[name] if given is None else whole_number(name, given, least, most)
        if self.sample is not None:
            checked["sample"] = whole_number("sample", self.sample, _FEWEST_IN_SAMPLE)
            if self.estimate == "most-frequent":
                raise InputError(
                    "The most frequent label needs everyone in the chains.",
                    "Drop sample or estimate.",
                    code="conflicting-options",
                    options={"dpmm": None},
                )
        checked["n_samples"] = whole_number("n_samples", self.n_samples, 2, _MOST_KEPT_PARTITIONS)
        if self.burn_in is not None:
            checked["burn_in"] = whole_number("burn_in", self.burn_in)
        for name in ("gamma_prior", "omega_prior", "phi_prior", "theta_prior"):
            checked[name] = _positive_pair(name, getattr(self, name))
        return checked

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that make it again. Those that the run may raise are None."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {
            name: None if isinstance(value, _RaisableDefault) else value for name, value in values.items()
        }

    @property
    def may_grow(self) -> bool:
        """Whether the run may add components, as it may unless `max_clusters` was given."""
        return isinstance(self.max_clusters, _RaisableDefault)

    @property
    def may_run_longer(self) -> bool:
        """Whether the run may go on until it converges, as it may unless `iterations` was given."""
        return isinstance(self.iterations, _RaisableDefault)

    @property
    def draws(self) -> int:
        """The iterations of each chain that follow burn-in."""
        return self.iterations - (self.iterations // 2 if self.burn_in is None else self.burn_in)

    @property
    def spelling(self) -> str:
        """The method as `--clusters` spells it."""
        return "dpmm" if self.temporal else "dpmm-spatial"

    def __repr__(self) -> str:
        usual = DPMM().settings
        changed = (f"{name}={value!r}" for name, value in self.settings.items() if value != usual[name])
        return f"DPMM({', '.join(changed)})"


def _positive_pair(name: str, value: Any) -> tuple[float, float]:
    """Check the two parameters of a prior."""
    pair = list(value) if hasattr(value, "__iter__") else []
    if len(pair) != 2 or not all(isinstance(x, numbers.Real) and 0 < float(x) < math.inf for x in pair):
        meaning = "a beta's (a, b)" if name == "theta_prior" else "a gamma's (shape, rate)"
        raise InputError(
            f"{name} must be two positive numbers, {meaning}, not {value!r}.", code="invalid-prior"
        )
    return float(pair[0]), float(pair[1])


def parse_clusters(text: str) -> DPMM | KMeans | str:
    """Read `dpmm`, `dpmm-spatial`, `kmeans:20` or `column:NAME`. The last stays text."""
    kind, colon, argument = text.partition(":")
    kind = kind.strip().lower()
    if kind in ("dpmm", "dpmm-spatial") and not colon:
        return DPMM(temporal=kind == "dpmm")
    if kind == "kmeans":
        if not argument.strip().isdecimal():
            raise InputError(
                f"{text!r} needs a whole number of clusters, as in kmeans:20.",
                code="invalid-clusters",
                options={"clusters": None},
            )
        return KMeans(int(argument))
    if kind == "column":
        if not argument:
            raise InputError(
                f"{text!r} needs the name of the column of labels, as in column:region.",
                code="invalid-clusters",
                options={"clusters": None},
            )
        return f"column:{argument}"
    raise unknown("way of clustering called", text, ["dpmm", "dpmm-spatial", "kmeans:NUMBER", "column:NAME"])


def method_or_column(text: str) -> DPMM | KMeans | str:
    """Read text that was given in Python: as `parse_clusters` does, except that any other text is a column's name."""
    spelled = text in ("dpmm", "dpmm-spatial") or text.startswith(("kmeans:", "column:"))
    return parse_clusters(text) if spelled else text


PAPER_DPMM = DPMM(max_clusters=30, iterations=2000)
"""The settings of Zhang, Deardon and Deeth, which neither grow nor run longer."""
