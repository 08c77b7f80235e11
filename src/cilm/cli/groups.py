"""The groups of flags that several commands share, and what a command does with each beyond reading its text."""

import ast
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Group, Parameter

from cilm.cli.flags import Flags, flags_for
from cilm.cli.output import as_json
from cilm.options.analysis import (
    TITLE,
    CompositeOptions,
    HoldoutOptions,
    ReportOptions,
    SearchOptions,
    UpdateOptions,
)
from cilm.options.model import MixtureOptions, ModelOptions
from cilm.options.running import RunOptions, SamplingOptions
from cilm.runtime.errors import InputError, unknown

if TYPE_CHECKING:
    from cilm.clustering.methods import DPMM
    from cilm.data.network import Network
    from cilm.model.model import Model

THE_MODEL = Group("The model")
CHOOSING = Group("Choosing a model")
THE_REPORT = Group("The report")

WindowFlag = Annotated[
    str | None,
    Parameter(
        allow_leading_hyphen=True,
        help="First and last time to score, such as 30:50. Normally from the first onset to the last infection.",
    ),
]


@flags_for(ModelOptions, MixtureOptions, heading=THE_MODEL)
class ModelFlags(Flags):
    """The flags that describe a model."""

    def build(self, default_clusters: "DPMM | None" = None) -> "Model":
        """The model that the flags describe. It takes `default_clusters` if they name none."""
        from cilm.model.model import Model

        arguments = self.given()
        arguments["networks"] = _read_networks(arguments.get("networks", ()))
        method = arguments.get("clusters")
        settings = arguments.pop("dpmm", {})
        if method is None and default_clusters is not None:
            arguments["clusters"] = read_clusters("dpmm", settings) if settings else default_clusters
        else:
            arguments["clusters"] = read_clusters(method, settings)
        return Model(**arguments)

    def files(self) -> list[str]:
        networks = self.given().get("networks", ())
        edge_lists = [text.partition("=")[2].strip().removeprefix("undirected:") for text in networks]
        return super().files() + edge_lists


def _read_networks(texts: Sequence[str]) -> "dict[str, Network]":
    """The networks of --network, by name. Each text holds one, since its own settings are split by commas."""
    from cilm.data.network import Network

    sources: dict[str, str] = {}
    for text in texts:
        name, _, source = (part.strip() for part in text.partition("="))
        if not source or name in sources:
            raise InputError(
                f"Give each --network its own name, as in --network trade=edges.csv, not {text!r}.",
                code="unreadable-pairs",
                options={"networks": None},
            )
        sources[name] = source
    return {name: Network.parse(source) for name, source in sources.items()}


@flags_for(MixtureOptions, heading=Group("The mixture"))
class MixtureFlags(Flags):
    """The flag that sets up the mixture, for a command that has no model."""


def read_clusters(text: str | None, settings: Mapping[str, str]) -> Any:
    """The way of clustering that --clusters names, with the settings from --dpmm."""
    from cilm.clustering.methods import DPMM, parse_clusters

    method = None if text is None else parse_clusters(text)
    if not settings:
        return method
    if not isinstance(method, DPMM):
        raise InputError(
            "--dpmm sets up the mixture, so it needs --clusters dpmm or --clusters dpmm-spatial.",
            code="needs-mixture",
            options={"dpmm": None, "clusters": None},
        )
    known = [field.name for field in fields(DPMM)]
    changes = {}
    for typed, value in settings.items():
        name = typed.replace("-", "_")
        if name not in known:
            raise unknown("--dpmm setting", typed, known)
        changes[name] = _literal(value)
    return replace(method, **changes)


def _literal(text: str) -> Any:
    """A number or another Python literal. Any other text stays as it is."""
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


@flags_for(SearchOptions, heading=CHOOSING)
class SearchFlags(Flags):
    """The flags of the search for a better model."""

    def arguments(self, model: "Model", model_flags: ModelFlags) -> dict[str, Any]:
        """The arguments for `analyse` and `backtest`. A part that was typed is not searched, even at its default."""
        from cilm.evaluation.search.candidates import at_default

        return {"search": at_default(model, typed=model_flags.given())} | self.given()


@flags_for(CompositeOptions, heading=CHOOSING)
class CompositeFlags(Flags):
    """The flags that say whether a composite model is fitted, and how."""


@flags_for(HoldoutOptions, heading=CHOOSING)
class HoldoutFlags(Flags):
    """The flag that says how models are compared."""

    @property
    def options(self) -> HoldoutOptions:
        return HoldoutOptions(**self.given())


@flags_for(ReportOptions, heading=THE_REPORT)
class ReportFlags(Flags):
    """The flags that say what a report forecasts."""

    def arguments(self, subject: str) -> dict[str, Any]:
        """The arguments for `report` and `analyse`. Unless a title is given, it names the `subject`."""
        from cilm.model.control.control import parse_controls

        arguments = self.given()
        if "controls" in arguments:
            texts = arguments["controls"]
            arguments["controls"] = {} if texts == ("none",) else parse_controls(texts)
        if not arguments.get("title"):
            arguments["title"] = f"{TITLE}: {subject}"
        return arguments


@flags_for(UpdateOptions, heading=THE_REPORT)
class UpdateFlags(Flags):
    """The flag that names the earlier results."""


@flags_for(SamplingOptions, heading=Group("Sampling"))
class SamplingFlags(Flags):
    """The flags that set the sampler."""


@flags_for(RunOptions, heading=Group("Running"))
class RunFlags(Flags):
    """The flags of every command: the seed, where the work runs, and how the result is printed."""

    json: Annotated[bool, Parameter(help="Print the result as one JSON object.")] = False

    @property
    def options(self) -> RunOptions:
        return RunOptions(**self.given())

    def show(self, text: str, **fields: Any) -> None:
        """Print a command's result: its text or, with --json, its fields."""
        print(as_json(fields) if self.json else text)

    @contextmanager
    def workers(self) -> Iterator[None]:
        """Run the block's work where --threads and --scheduler say."""
        from cilm.runtime.parallel import using

        with using(self.options.threads, self.options.scheduler):
            yield
