"""A whole analysis from a file and typed options, as `cilm analyse` and the app's runs make it."""

from pathlib import Path
from typing import Any

from cilm.clustering.methods import DPMM
from cilm.data.outbreak import Outbreak
from cilm.model.model import Model
from cilm.model.observation import is_hidden
from cilm.options.analysis import CompositeOptions, HoldoutOptions, UpdateOptions
from cilm.options.flag_names import key_of
from cilm.options.running import SamplingOptions
from cilm.reporting.page.folder import check_folder
from cilm.reporting.page.render import Report
from cilm.runtime.parallel import using
from cilm.runtime.progress import say
from cilm.workflows.analyse import analyse
from cilm.workflows.compile_ahead import HIDDEN, SIMULATOR, compiling_ahead
from cilm.workflows.plan import MODEL_NAMES, default_clusters
from cilm.workflows.typed.arguments import build_model, report_arguments, search_arguments
from cilm.workflows.typed.options_file import files_named
from cilm.workflows.typed.outbreak import as_understood, read_for
from cilm.workflows.typed.values import Given, among


def analyse_as_typed(file: Path, out: Path, given: Given, command: str) -> Report:
    """Read a file, say what was understood, and analyse it. `command` is the line that would do so again."""
    outbreak = read_for(provisional_model(given), file, given)
    arguments = analysis_arguments(file, outbreak, given)
    model = arguments["model"]
    say(f"Read {as_understood(outbreak, arguments['window'], model)}")
    others = files_named({key_of(name): value for name, value in given.items()})
    check_folder(out, MODEL_NAMES, inputs=[file, *others])
    stages = HIDDEN + SIMULATOR if is_hidden(model, outbreak) else SIMULATOR
    with using(given.get("threads"), given.get("scheduler")), compiling_ahead(stages):
        return analyse(outbreak, out, command=command, **arguments)


def provisional_model(given: Given) -> Model:
    """The model for which the outbreak is read.

    Options such as --spark m2 need clusters, and which the analysis gives by default depends on the outbreak.
    So this model has a stand-in for them.
    """
    return build_model(given, DPMM())


def analysis_arguments(file: Path, outbreak: Outbreak, given: Given) -> dict[str, Any]:
    """The arguments of `analyse` that follow the outbreak and the folder."""
    composite = CompositeOptions(**among(given, CompositeOptions))
    model = build_model(given, default_clusters(provisional_model(given), outbreak, composite))
    return {
        "model": model,
        "window": given.get("window"),
        "seed": given.get("seed"),
        **among(given, CompositeOptions, HoldoutOptions, SamplingOptions, UpdateOptions),
        **search_arguments(given, model, outbreak),
        **report_arguments(given, file.name),
    }
