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
from cilm.cli.output import announce, end_if_interrupted
from cilm.cli.reading import DataFlags
from cilm.cli.report import show_report
from cilm.options.analysis import CompositeOptions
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
    import cilm
    from cilm.clustering.methods import DPMM
    from cilm.model.observation import is_hidden
    from cilm.reporting.page.folder import check_folder
    from cilm.runtime.seeds import choose_seed
    from cilm.workflows.compile_ahead import HIDDEN, SIMULATOR, compiling_ahead
    from cilm.workflows.plan import MODEL_NAMES, default_clusters

    seed = choose_seed(run.options.seed)
    words = ["cilm", "analyse", file, "--out", out, *shell.flag("window", window)]
    for flags in (composite, data, model, search, comparing, page, updating, sampling):
        words += flags.words()
    command = shell.command([*words, *shell.flag("seed", seed)])

    # Flags such as --spark m2 need clusters, and which the analysis gives by default depends on the outbreak.
    # So the model has a stand-in for them until that has been read.
    provisional = model.build(DPMM())
    arguments = page.arguments(file.name) | composite.given() | comparing.given() | sampling.given()
    arguments |= updating.given()
    outbreak = data.read(file, provisional)
    described = model.build(default_clusters(provisional, outbreak, CompositeOptions(**composite.given())))
    arguments |= search.arguments(described, model)

    announce(outbreak, window, described)
    check_folder(out, MODEL_NAMES, inputs=[file, *data.files(), *model.files()])
    stages = [HIDDEN, SIMULATOR] if is_hidden(described, outbreak) else [SIMULATOR]
    with run.workers(), compiling_ahead(*stages):
        result = cilm.analyse(outbreak, out, described, window, command=command, seed=seed, **arguments)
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
