"""The model, and the arguments of a search and a report, that some typed options describe."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from cilm.clustering.methods import DPMM, parse_clusters
from cilm.data.network import Network
from cilm.data.outbreak import Outbreak
from cilm.model.control.control import parse_controls
from cilm.model.model import Model
from cilm.options.analysis import TITLE, ReportOptions, SearchOptions
from cilm.options.model import ModelOptions
from cilm.runtime.errors import InputError, unknown
from cilm.workflows.typed.values import Given, among


def build_model(given: Given, default_clusters: DPMM | None = None) -> Model:
    """The model that some options describe. It takes `default_clusters` if they name none."""
    arguments = among(given, ModelOptions)
    arguments["networks"] = read_networks(arguments.get("networks", ()))
    method, settings = arguments.get("clusters"), given.get("dpmm", {})
    if method is None and default_clusters is not None:
        arguments["clusters"] = read_clusters("dpmm", settings) if settings else default_clusters
    else:
        arguments["clusters"] = read_clusters(method, settings)
    return Model(**arguments)


def read_networks(texts: Sequence[str]) -> dict[str, Network]:
    """The networks of --network, by name. Each text holds one, since its own settings are split by commas."""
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


def read_clusters(text: str | None, settings: Mapping[str, str]) -> Any:
    """The way of clustering that --clusters names, with the settings from --dpmm."""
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


def search_arguments(given: Given, model: Model, outbreak: Outbreak) -> dict[str, Any]:
    """The arguments that say what a search may try. A part that was typed is not searched, even at its default."""
    from cilm.evaluation.search.candidates import at_default

    return {"search": at_default(model, outbreak, typed=among(given, ModelOptions))} | among(
        given, SearchOptions
    )


def report_arguments(given: Given, subject: str) -> dict[str, Any]:
    """The arguments that say what a report shows. Unless a title is given, it names the `subject`."""
    arguments = among(given, ReportOptions)
    if "controls" in arguments:
        texts = arguments["controls"]
        arguments["controls"] = {} if texts == ("none",) else parse_controls(texts)
    if not arguments.get("title"):
        arguments["title"] = f"{TITLE}: {subject}"
    return arguments
