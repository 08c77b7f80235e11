"""The ways of clustering, as immutable descriptions that hold no data."""

import math
import numbers
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from cilm.runtime.errors import InputError, unknown, whole_number
from cilm.runtime.limits import MAX_CHAINS, MAX_DRAWS

ESTIMATES = ("binder", "vi", "most-frequent")
MAX_COMPONENTS = 1_000
_FEWEST_DRAWS = 10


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


@dataclass(frozen=True, repr=False)
class DPMM:
    """A Dirichlet process mixture, which infers the number of clusters."""

    temporal: bool = True
    """Whether infection times shape the clusters, as well as positions."""
    _: KW_ONLY
    max_clusters: int = 30
    """The number of components, M, at which stick-breaking is cut off."""
    iterations: int = 2000
    """The length of each chain, burn-in included."""
    burn_in: int | None = None
    """Iterations discarded from the start of each chain. None discards half."""
    chains: int = 4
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

    def __post_init__(self) -> None:
        if self.temporal not in (True, False):
            raise InputError(
                f"temporal must be True or False, not {self.temporal!r}. "
                "To limit the number of clusters, write DPMM(max_clusters=...)."
            )
        if self.estimate not in ESTIMATES:
            raise unknown("point estimate", self.estimate, ESTIMATES)
        checked: dict[str, Any] = {
            "temporal": bool(self.temporal),
            "max_clusters": whole_number("max_clusters", self.max_clusters, 2, MAX_COMPONENTS),
            "iterations": whole_number("iterations", self.iterations, 2 * _FEWEST_DRAWS, MAX_DRAWS),
            "chains": whole_number("chains", self.chains, 1, MAX_CHAINS),
        }
        checked["n_samples"] = whole_number("n_samples", self.n_samples, 2, 5_000)
        if self.burn_in is not None:
            checked["burn_in"] = whole_number("burn_in", self.burn_in)
        for name in ("gamma_prior", "omega_prior", "phi_prior", "theta_prior"):
            checked[name] = _positive_pair(name, getattr(self, name))
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.draws < _FEWEST_DRAWS:
            raise InputError(
                f"A burn_in of {self.burn_in:,} leaves fewer than {_FEWEST_DRAWS} of the "
                f"{self.iterations:,} iterations. Raise iterations or lower burn_in."
            )

    @property
    def draws(self) -> int:
        """The iterations of each chain that follow burn-in."""
        return self.iterations - (self.iterations // 2 if self.burn_in is None else self.burn_in)

    @property
    def spelling(self) -> str:
        """The method as `--clusters` spells it."""
        return "dpmm" if self.temporal else "dpmm-spatial"

    def __repr__(self) -> str:
        changed = [field.name for field in fields(self) if getattr(self, field.name) != field.default]
        return f"DPMM({', '.join(f'{name}={getattr(self, name)!r}' for name in changed)})"


def _positive_pair(name: str, value: Any) -> tuple[float, float]:
    pair = list(value) if hasattr(value, "__iter__") else []
    if len(pair) != 2 or not all(isinstance(x, numbers.Real) and 0 < float(x) < math.inf for x in pair):
        meaning = "a beta's (a, b)" if name == "theta_prior" else "a gamma's (shape, rate)"
        raise InputError(f"{name} must be two positive numbers, {meaning}, not {value!r}.")
    return float(pair[0]), float(pair[1])


def parse_clusters(text: str) -> DPMM | KMeans | str:
    """Read `dpmm`, `dpmm-spatial`, `kmeans:20` or `column:NAME`. The last stays text."""
    kind, colon, argument = text.partition(":")
    kind = kind.strip().lower()
    if kind in ("dpmm", "dpmm-spatial") and not colon:
        return DPMM(temporal=kind == "dpmm")
    if kind == "kmeans":
        if not argument.strip().isdecimal():
            raise InputError(f"{text!r} needs a whole number of clusters, as in kmeans:20.")
        return KMeans(int(argument))
    if kind == "column":
        if not argument:
            raise InputError(f"{text!r} needs the name of the column of labels, as in column:region.")
        return f"column:{argument}"
    raise unknown("way of clustering called", text, ["dpmm", "dpmm-spatial", "kmeans:NUMBER", "column:NAME"])


def method_or_column(text: str) -> DPMM | KMeans | str:
    """As `parse_clusters`, but in Python any other text is a column's name."""
    spelled = text in ("dpmm", "dpmm-spatial") or text.startswith(("kmeans:", "column:"))
    return parse_clusters(text) if spelled else text
