"""The groups of flags that several commands share, and what a command does with each beyond reading its text."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Group, Parameter

from cilm.cli.flags import Flags, flags_for
from cilm.cli.output import as_json
from cilm.options.analysis import (
    CompositeOptions,
    HoldoutOptions,
    ReportOptions,
    SearchOptions,
    UpdateOptions,
)
from cilm.options.model import MixtureOptions, ModelOptions
from cilm.options.running import RunOptions, SamplingOptions

if TYPE_CHECKING:
    from cilm.clustering.methods import DPMM
    from cilm.data.outbreak import Outbreak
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
        from cilm.workflows.typed.arguments import build_model

        return build_model(self.given(), default_clusters)

    def files(self) -> list[str]:
        """The files that these flags name for reading, among them those within the text of a --network."""
        from cilm.options.flag_names import key_of
        from cilm.workflows.typed.options_file import files_named

        return files_named({key_of(name): value for name, value in self.given().items()})


@flags_for(MixtureOptions, heading=Group("The mixture"))
class MixtureFlags(Flags):
    """The flag that sets up the mixture, for a command that has no model."""


@flags_for(SearchOptions, heading=CHOOSING)
class SearchFlags(Flags):
    """The flags of the search for a better model."""

    def arguments(self, model: "Model", model_flags: ModelFlags, outbreak: "Outbreak") -> dict[str, Any]:
        """The arguments for `backtest`."""
        from cilm.workflows.typed.arguments import search_arguments

        return search_arguments(self.given() | model_flags.given(), model, outbreak)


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
        """The arguments for `report`. Unless a title is given, it names the `subject`."""
        from cilm.workflows.typed.arguments import report_arguments

        return report_arguments(self.given(), subject)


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
