"""The options that describe a model."""

# ruff: noqa: RUF009 (`option` returns a dataclass field, and not a shared default)

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cilm.options.declaration import Kind, option


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelOptions:
    """How the command and a form ask for each field of `Model`. An option that is None keeps the model's default.

    `Model` itself cannot be read for this, because importing it loads NumPy, pandas and Numba, and `--help` must
    be quick. A test holds that the two have the same fields.
    """

    clusters: Any = option("Makes the model composite: dpmm, dpmm-spatial, kmeans:20 or column:NAME.")
    spark: str | None = option(
        "Infection from outside the cluster: none, constant, m1, m2, m3 or m4. Normally m2 with clusters, else none."
    )
    kernel: Any = option(
        "How risk falls with distance: power, offset-power, offset-power:OFFSET, exponential, gaussian, cauchy or "
        "none. Normally power."
    )
    crowding: str | None = option(
        "How the number that a case infects grows with its neighbours: density (in proportion), square-root:DISTANCE "
        "or frequency:DISTANCE (not at all). Normally density, but with a map of hosts the search chooses."
    )

    # Covariates
    susceptibility: str | None = option(
        'Covariates of the risk of being infected, such as "cattle + log1p(sheep)".'
    )
    transmissibility: str | None = option("Covariates of the risk of infecting others.")
    susceptibility_form: str | None = option(
        "How the covariates of susceptibility combine: log-linear, linear or power-sum. Normally log-linear."
    )
    transmissibility_form: str | None = option(
        "How the covariates of transmissibility combine: log-linear, linear or power-sum. Normally log-linear."
    )
    spark_covariates: str | None = option("Covariates of the risk from outside, for --spark constant.")

    # Other parts of the rate
    networks: Mapping[str, Any] | None = option(
        "A contact network as NAME=FILE, NAME=undirected:FILE or NAME=column:COLUMN.",
        Kind.TEXTS,
        on_command="Repeat it for more.",
    )
    vary: Sequence[str] | None = option(
        "Parameters that differ between clusters or --separate populations, such as alpha or alpha,beta.",
        Kind.NAMES,
    )
    regions: str | None = option("Column of regions whose susceptibility may differ, or the word clusters.")
    adjacency: Any = option(
        "File with two columns that lists neighbouring regions. Normally they follow from the positions.",
        Kind.FILE,
    )
    alarm: str | None = option(
        "Behaviour that changes with the number infectious: exponential, scaled-exponential, threshold or hill."
    )
    alarm_on: str | None = option("Whether alarm cuts the level of transmission or its reach.")
    alarm_count: str | None = option("Whether alarm follows the count in the population or in each cluster.")
    drift: bool | None = option(
        "Let the level of transmission change over time, as a random walk that forecasts carry on."
    )

    spark_drift: bool | None = option(
        "Let infection from outside rise and fade, as a random walk of its own. It needs --spark constant."
    )

    # The response in force
    response: Any = option(
        "Measures that are already in force, with the settings of a control, such as "
        "zone_radius=10,zone_effect=estimate,start=2031-01-28.",
        Kind.TEXTS,
        on_command="Repeat it for measures with other dates.",
    )
    rings: str | None = option(
        "Whether to work ring culls out from the record, and carry them on: auto or none. Normally auto in analyse, "
        "unless there is a --response."
    )
    isolation: float | str | None = option(
        "The share by which detection cuts a case's infectiousness, such as 0.7, or the word estimate."
    )

    # Priors
    priors: Mapping[str, str] | None = option(
        'Replace a prior, such as "beta=gamma(4, 2)".',
        Kind.PAIRS,
        on_command="Repeat it for more.",
        example='"beta=gamma(4, 2)"',
    )
    fixed: Mapping[str, float] | None = option(
        "Hold a parameter at a value, such as beta=2.",
        Kind.PAIRS,
        on_command="Repeat it for more.",
        example="beta=2",
    )
    paper_priors: bool | None = option(
        "With hidden times, use the default priors of known times. They depend on the unit of distance."
    )

    # What the record leaves hidden
    condition_on_unexplained: bool | None = option(
        "Take infections that nobody could have caused as given, instead of stopping."
    )
    uncertain: Sequence[str] | None = option(
        "Times to sample instead of taking as exact: any of infection, latent, period and cryptic.",
        Kind.NAMES,
    )
    delay: float | None = option(
        "With --detected: your best guess of the mean steps from onset to detection. It is then estimated."
    )
    delay_covariates: str | None = option("Covariates of the mean delay to detection, such as species.")
    cryptic: int | None = option(
        "Steps from onset until a test or survey can show the infection. Normally 0."
    )
    lookback: int | None = option(
        "With hidden times: steps before the window in which the first cases can have been infected."
    )
    sensitivity: float | str | None = option(
        'The chance that a test of a case is positive, or a prior such as "beta(18, 2)". Normally 1.'
    )
    specificity: float | str | None = option(
        "The chance that any other test is negative, or a prior. Normally 1."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class MixtureOptions:
    """What stands, on the command line, for the arguments of `DPMM`."""

    dpmm: Mapping[str, str] | None = option(
        "Settings of the Dirichlet process mixture, such as max_clusters=60,iterations=4000.",
        Kind.PAIRS,
        example="max_clusters=60",
    )
