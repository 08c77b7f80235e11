"""Groups of flags that several commands share."""

import ast
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Group, Parameter

from cilm.cli.output import as_json
from cilm.runtime.errors import InputError, unknown
from cilm.text.shell import split_outside

if TYPE_CHECKING:
    from cilm.model.model import Model

MODEL, SAMPLING, RUNNING = Group("The model"), Group("Sampling"), Group("Running")

Signed = Annotated[str | None, Parameter(allow_leading_hyphen=True)]
"""Text that may start with a minus sign."""
_WINDOW = "First and last time to score, such as 30:50. Normally from the first onset to the last infection."
WindowFlag = Annotated[str | None, Parameter(allow_leading_hyphen=True, help=_WINDOW)]
_COSTS = "Of a case, a cull and a vaccination, each a number or a column, such as case=10,cull=value,vaccination=0.2."
CostsFlag = Annotated[tuple[str, ...], Parameter(help=_COSTS)]


def assignments(texts: list[str] | tuple[str, ...], flag: str, example: str) -> dict[str, str]:
    """Read NAME=VALUE pairs. One text can hold several, split by commas outside brackets."""
    pairs: dict[str, str] = {}
    for text in texts:
        for item in split_outside(text, ","):
            name, *value = (part.strip() for part in split_outside(item, "="))
            if not name or not value or name in pairs:
                raise InputError(
                    f"Cannot read {flag} {text!r}. Name each thing once, as in {flag} {example}."
                )
            pairs[name] = "=".join(value)
    return pairs


def read_costs(texts: tuple[str, ...]) -> dict[str, float | str] | None:
    return dict(assignments(texts, "--costs", "case=10,cull=3,vaccination=0.2")) or None


def listed(texts: tuple[str, ...]) -> list[str]:
    """From a flag that can be repeated, and can hold several names split by commas."""
    return [name.strip() for text in texts for name in text.split(",")]


@Parameter(name="*", group=MODEL)
@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    clusters: str | None = None
    """Makes the model composite: dpmm, dpmm-spatial, kmeans:20 or column:NAME."""
    spark: str | None = None
    """Infection from outside the cluster: none, constant, m1, m2, m3 or m4. Normally m2 with clusters, else none."""
    kernel: str | None = None
    """How risk falls with distance: power, offset-power, offset-power:OFFSET, exponential, gaussian, cauchy or none.
    Normally power."""
    susceptibility: str | None = None
    """Covariates of the risk of being infected, such as "cattle + log1p(sheep)"."""
    transmissibility: str | None = None
    """Covariates of the risk of infecting others."""
    susceptibility_form: str = "log-linear"
    """How the covariates combine: log-linear, linear or power-sum."""
    transmissibility_form: str = "log-linear"
    """The same choices."""
    spark_covariates: str | None = None
    """Covariates of the risk from outside, for --spark constant."""
    network: tuple[str, ...] = ()
    """A contact network as NAME=FILE, NAME=undirected:FILE or NAME=column:COLUMN. Repeat it for more."""
    vary: tuple[str, ...] = ()
    """Parameters that differ between clusters or --separate populations, such as alpha or alpha,beta."""
    regions: str | None = None
    """Column of regions whose susceptibility may differ, or the word clusters."""
    adjacency: str | None = None
    """File with two columns that lists neighbouring regions. Normally they follow from the positions."""
    alarm: str | None = None
    """Behaviour that changes with the number infectious: exponential, scaled-exponential, threshold or hill."""
    alarm_on: str = "level"
    """Whether alarm cuts the level of transmission or its reach."""
    alarm_count: str = "population"
    """Whether alarm follows the count in the population or in each cluster."""
    prior: tuple[str, ...] = ()
    """Replace a prior, such as "beta=gamma(4, 2)". Repeat it for more."""
    fixed: tuple[str, ...] = ()
    """Hold a parameter at a value, such as beta=2. Repeat it for more."""
    condition_on_unexplained: bool = False
    """Take infections that nobody could have caused as given, instead of stopping."""
    uncertain: tuple[str, ...] = ()
    """Times to sample instead of taking as exact: any of infection, latent, period and cryptic."""
    delay: float | None = None
    """With --detected: your best guess of the mean steps from onset to detection. It is then estimated."""
    cryptic: int | None = None
    """Steps from onset until a test or survey can show the infection. Normally 0."""
    lookback: int | None = None
    """With hidden times: steps before the window in which the first cases can have been infected."""
    sensitivity: str | None = None
    """The chance that a test of a case is positive, or a prior such as "beta(18, 2)". Normally 1."""
    specificity: str | None = None
    """The chance that any other test is negative, or a prior. Normally 1."""
    drift: bool = False
    """Let the level of transmission change over time, as a random walk that forecasts carry on."""
    paper_priors: bool = False
    """With hidden times, use the default priors of known times. They depend on the unit of distance."""
    dpmm: tuple[str, ...] = ()
    """Settings of the Dirichlet process mixture, such as max_clusters=60,iterations=4000."""

    def build(self) -> "Model":
        from cilm.data.network import Network
        from cilm.model.model import Model

        given = dict(vars(self))
        networks: dict[str, str] = {}
        for text in given.pop("network"):
            name, _, source = (part.strip() for part in text.partition("="))
            if not source or name in networks:
                raise InputError(
                    f"Give each --network its own name, as in --network trade=edges.csv, not {text!r}."
                )
            networks[name] = source
        given["networks"] = {name: Network.parse(source) for name, source in networks.items()}
        given["clusters"] = clustering(self.clusters, given.pop("dpmm"))
        given |= {name: listed(given[name]) for name in ("vary", "uncertain")}
        given["kernel"] = "power" if self.kernel is None else self.kernel
        given["priors"] = assignments(given.pop("prior"), "--prior", '"beta=gamma(4, 2)"')
        given["fixed"] = assignments(self.fixed, "--fixed", "beta=2")
        return Model(**given)


def clustering(clusters: str | None, settings: tuple[str, ...]) -> Any:
    """What --clusters and --dpmm ask for."""
    from cilm.clustering.methods import DPMM, parse_clusters

    method = None if clusters is None else parse_clusters(clusters)
    if not settings:
        return method
    if not isinstance(method, DPMM):
        raise InputError(
            "--dpmm sets up the mixture, so it needs --clusters dpmm or --clusters dpmm-spatial."
        )
    changes = {}
    for name, text in assignments(settings, "--dpmm", "max_clusters=60").items():
        if name.replace("-", "_") not in (names := [field.name for field in fields(DPMM)]):
            raise unknown("--dpmm setting", name, names)
        try:
            changes[name.replace("-", "_")] = ast.literal_eval(text)
        except (ValueError, SyntaxError):
            changes[name.replace("-", "_")] = text
    return replace(method, **changes)


@Parameter(name="*", group=SAMPLING)
@dataclass(frozen=True, kw_only=True)
class SamplingOptions:
    chains: int | None = None
    """How many chains. Normally 4."""
    draws: int | None = None
    """Draws kept from each chain. Normally 2,000. With hidden times, as many as convergence needs."""
    warmup: int | None = None
    """Draws of each chain spent on tuning. Normally 1,000, or 150 with hidden times."""
    target_accept: float | None = None
    """Closer to 1 gives fewer divergences. Normally 0.8, or 0.95 if the model needs it."""

    def given(self) -> dict[str, Any]:
        """The arguments for `fit`."""
        return {name: value for name, value in vars(self).items() if value is not None}


@Parameter(name="*", group=RUNNING)
@dataclass(frozen=True, kw_only=True)
class RunOptions:
    seed: int | None = None
    """A whole number that makes the result repeatable."""
    threads: int | None = None
    """How many threads to use. Normally one for each core."""
    scheduler: str | None = None
    """Address of a Dask scheduler, to spread the work over its machines."""
    json: bool = False
    """Print the result as one JSON object."""

    def show(self, text: str, **fields: Any) -> None:
        print(as_json(fields) if self.json else text)

    @contextmanager
    def workers(self) -> Iterator[None]:
        from cilm.runtime.parallel import using

        with using(self.threads, self.scheduler):
            yield
