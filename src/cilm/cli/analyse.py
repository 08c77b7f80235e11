"""The `analyse` and `demo` commands."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from cilm.cli.flags import Flags
from cilm.cli.groups import (
    CompositeFlags,
    HoldoutFlags,
    ModelFlags,
    ReportFlags,
    RunFlags,
    SamplingFlags,
    SearchFlags,
    UpdateFlags,
    WindowFlag,
)
from cilm.cli.output import end_if_interrupted
from cilm.cli.reading import DataFlags
from cilm.cli.report import show_report
from cilm.options.declaration import Kind
from cilm.runtime.errors import warn
from cilm.runtime.files import check_writable
from cilm.runtime.folders import replace_run
from cilm.runtime.progress import say
from cilm.text import shell

Group = TypeVar("Group", bound=Flags)


def analyse(
    file: Path,
    /,
    *,
    out: Path,
    window: WindowFlag = None,
    data: DataFlags = DataFlags(),
    model: ModelFlags = ModelFlags(),
    search: SearchFlags = SearchFlags(),
    composite: CompositeFlags = CompositeFlags(),
    comparing: HoldoutFlags = HoldoutFlags(),
    page: ReportFlags = ReportFlags(),
    updating: UpdateFlags = UpdateFlags(),
    sampling: SamplingFlags = SamplingFlags(),
    run: RunFlags = RunFlags(),
) -> None:
    """Run `cilm analyse`, which `openings.py` describes.

    Args:
        file: The table of individuals: CSV, a workbook, Parquet or a GIS layer.
        out: The folder for report.html, its tables and its fits.
    """
    from cilm.runtime.seeds import choose_seed
    from cilm.workflows.typed.analysis import analyse_as_typed

    seed = choose_seed(run.options.seed)
    given = run.given() | {"window": window, "seed": seed}
    words = ["cilm", "analyse", file, "--out", out, *shell.flag("window", window)]
    for flags in (composite, data, model, search, comparing, page, updating, sampling):
        given |= flags.given()
        words += flags.words()
    command = shell.command([*words, *shell.flag("seed", seed)])

    result = analyse_as_typed(file, out, given, command)
    show_report(result, run)
    end_if_interrupted(result.stopped)


def demo(*, example: str = "farms", out: Path = Path("cilm-demo"), run: RunFlags = RunFlags()) -> None:
    """Run `cilm demo`, which `openings.py` describes.

    Args:
        example: The outbreak to simulate: farms, plants or dogs. Normally farms.
        out: The folder for the outbreak and its report. Normally cilm-demo.
    """
    from cilm.runtime.seeds import choose_seed
    from cilm.workflows.compile_ahead import HIDDEN, compiling_ahead
    from cilm.workflows.demo import demo_files
    from cilm.workflows.examples import catalogue

    seed = catalogue.SEED if run.options.seed is None else choose_seed(run.options.seed)
    with run.workers(), compiling_ahead(HIDDEN):
        check_writable(out / "outbreak.csv")
        simulated = catalogue.example(example)
        warn(replace_run(out, "demo", demo_files(simulated)))
        say(f"Simulated {out / simulated.file}. {simulated.description}")
        say(f"In truth, {len(simulated.undetected)} more are infected now and have not been found.")
        options = {**simulated.options, "title": simulated.title}
        analyse(
            out / simulated.file,
            out=out,
            window=options["window"],
            data=_as_flags(DataFlags, options, out),
            model=_as_flags(ModelFlags, options, out),
            search=_as_flags(SearchFlags, options, out),
            page=_as_flags(ReportFlags, options, out),
            run=run.changed(seed=seed),
        )


def _as_flags(group: type[Group], options: Mapping[str, Any], folder: Path) -> Group:
    """One group's share of an example's options, as if they had been typed. Its files are in the folder."""
    typed = {}
    for declared in group.declared:
        if (value := options.get(declared.name)) is None:
            continue
        if declared.kind is Kind.FILE:
            value = str(folder / value)
        typed[declared.name] = tuple(value) if isinstance(value, list) else value
    return group(**typed)
