"""The `analyse` and `demo` commands."""

from pathlib import Path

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
from cilm.runtime.errors import warn
from cilm.runtime.files import as_csv, check_writable
from cilm.runtime.folders import replace_run
from cilm.runtime.progress import say
from cilm.text import shell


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


def demo(*, out: Path = Path("cilm-demo"), run: RunFlags = RunFlags()) -> None:
    """Run `cilm demo`, which `openings.py` describes.

    Args:
        out: The folder for the outbreak and its report. Normally cilm-demo.
    """
    from cilm.runtime.seeds import choose_seed
    from cilm.workflows import demo as example
    from cilm.workflows.compile_ahead import HIDDEN, compiling_ahead

    seed = example.SEED if run.options.seed is None else choose_seed(run.options.seed)
    file = out / "notified.csv"
    with run.workers(), compiling_ahead(HIDDEN):
        check_writable(file)
        live = example.live_outbreak()
        tables = {file.name: example.notified_table(live), "outbreak.csv": example.example_table()}
        warn(replace_run(out, "demo", {name: as_csv(table) for name, table in tables.items()}))
        say(f"Simulated {file}. {example.the_truth(live)}")
        analyse(
            file,
            out=out,
            window=":".join(example.date_of([1, example.TODAY])),
            data=DataFlags(
                detected="detected", removed="culled", latent=example.LATENT, distance_unit="km", host="farms"
            ),
            model=ModelFlags(
                delay=example.DELAY, susceptibility=example.LIVE_MODEL.susceptibility, drift=True
            ),
            page=ReportFlags(title="A simulated outbreak among farms"),
            run=run.changed(seed=seed),
        )
