"""The options that say which models an analysis tries, and what its report shows."""

# ruff: noqa: RUF009 (`option` returns a dataclass field, and not a shared default)

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cilm.options.declaration import Kind, option

TITLE = "Outbreak report"


@dataclass(frozen=True, eq=False, kw_only=True)
class SearchOptions:
    """What the search for a better model may try."""

    candidates: Sequence[str] | None = option(
        "Columns to try as covariates, such as cattle and sheep. Name only those that were known before the "
        "outbreak. The search tries no others.",
        Kind.NAMES,
        on_command="Split them by commas.",
    )
    search: Sequence[str] | None = option(
        "What the search may change: any of kernel, spark, drift, spark-drift and crowding, or none. Unasked, it tries "
        "spark-drift only under a --response, and crowding only with a map of hosts.",
        Kind.NAMES,
        on_command="Normally all that no flag sets, but backtest searches only if given this or --candidates.",
        in_python="Normally all that `model` leaves at their defaults.",
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class CompositeOptions:
    """Whether an analysis fits a composite model beside the full one, and how."""

    full_only: bool = option(
        "Fit no composite model.",
        default=False,
        on_command="Otherwise its clusters are dpmm, unless --clusters says. With hidden times, only --clusters "
        "adds one.",
    )
    partitions: int | None = option(
        "With dpmm clusters: fit this many sampled partitions, and pool their draws."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class UpdateOptions:
    """The earlier results that an analysis builds on."""

    update: Any = option(
        "The folder of an earlier analysis of this outbreak, or a saved fit. Today's fit starts from it, and the "
        "report opens with what has changed. The earlier results are kept, even if the folder is that of --out."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class HoldoutOptions:
    """How the models are compared."""

    holdout: Any = option(
        "Cluster and fit again up to this time, and compare the models on the later steps. Or auto, to choose the "
        "time, or none. Normally auto if any clusters saw infection times, and otherwise none.",
        Kind.SIGNED_TEXT,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class ReportOptions:
    """What a report forecasts, and from which of its fits."""

    steps: int | None = option(
        "How many steps to forecast. Normally 14, or the window's length if that is less."
    )
    controls: Mapping[str, Any] | None = option(
        "What-if scenarios. Normally a few examples that suit the --host.",
        Kind.TEXTS,
        on_command="Give one as ring:cull_radius=3,delay=1, with the settings of cilm predict. Repeat it for more, "
        "or give none.",
        in_python="Give each `Control` by name, or {} for none.",
    )
    costs: Mapping[str, float | str] | None = option(
        "The cost of a case, a cull and a vaccination, each a number or a column.",
        Kind.PAIRS,
        on_command="Give them as case=10,cull=value,vaccination=0.2.",
        in_python="Give them as {'case': 10, 'cull': 'value', 'vaccination': 0.2}.",
        example="case=10,cull=3,vaccination=0.2",
    )
    free_by: Any = option(
        "The time by which to be free of infection. The capacity that makes that 95% sure is searched for, and the "
        "forecast runs until then unless its steps are given.",
        Kind.SIGNED_TEXT,
    )
    capacity_of: str | None = option(
        "The scenario whose rings' capacity that search varies. Normally the first with a limit, the baseline included."
    )
    by: Sequence[str] | None = option(
        "Columns to break the results down by, such as species and county. Write C(county) if its numbers are codes "
        "that could be taken for amounts.",
        Kind.NAMES,
        on_command="Split them by commas.",
    )
    combine: bool = option(
        "Combine the model's forecast with one from recent counts, which holds it back where it runs far above them.",
        Kind.ON_OR_OFF,
        default=True,
        on_command="Normally on in analyse and report, and off in predict and backtest.",
    )
    simulations: int | None = option(
        "Epidemics to simulate for each scenario. Normally 1,000, and fewer for large populations."
    )
    use: str | None = option(
        "The name of the model to forecast from. Normally one with hidden times or that a search chose, or else "
        "the simplest that is not clearly beaten."
    )
    origins: Any = option(
        "Earlier times to forecast from, for the track record, such as 38,44. Or auto, to choose a few, or none. "
        "Normally auto in analyse, and none in report.",
        Kind.SIGNED_TEXT,
        default="none",
    )
    boundaries: Any = option(
        "A GIS layer of outlines to draw on the maps, such as counties or a coast.", Kind.FILE
    )
    title: str = option("The page's heading.", default=TITLE)


@dataclass(frozen=True, eq=False, kw_only=True)
class HostOptions:
    """What a report on saved fits may change about their outbreak."""

    host: str | None = option(
        "What the individuals are: farms, plants, animals or people. Normally as the outbreak was read."
    )
