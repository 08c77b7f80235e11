"""The `analyse` and `demo` commands."""

from dataclasses import replace
from pathlib import Path

from cilm.cli.backtest import SearchOptions
from cilm.cli.data_options import DataOptions
from cilm.cli.options import ModelOptions, RunOptions, SamplingOptions, WindowFlag
from cilm.cli.output import announce
from cilm.cli.report import ReportOptions, command_line, show
from cilm.runtime.errors import warn
from cilm.runtime.files import as_csv, check_writable
from cilm.runtime.folders import replace_run
from cilm.runtime.progress import say
from cilm.text.shell import flag


def analyse(
    file: Path,
    /,
    *,
    out: Path,
    window: WindowFlag = None,
    full_only: bool = False,
    partitions: int | None = None,
    data: DataOptions = DataOptions(),
    model: ModelOptions = ModelOptions(),
    choice: SearchOptions = SearchOptions(),
    page: ReportOptions = ReportOptions(),
    sampling: SamplingOptions = SamplingOptions(),
    run: RunOptions = RunOptions(),
) -> None:
    """Fit and choose a model, check it, forecast, test earlier forecasts, and write a report.

    With --detected or --uncertain, the report also says who is infected and has not been found.

    Args:
        file: The table of individuals: CSV, a workbook, Parquet or a GIS layer.
        out: The folder for report.html, its tables and its fits.
        full_only: Fit no composite model. Otherwise its clusters are dpmm, unless --clusters says. With hidden
            times, only --clusters adds one.
        partitions: With dpmm clusters: fit this many sampled partitions, and pool their draws.
    """
    import cilm
    from cilm.model.observation import is_hidden
    from cilm.reporting.page.folder import check_folder
    from cilm.runtime.seeds import choose_seed
    from cilm.workflows.analyse import COMPOSITE, FULL, SELECTED, default_mixture
    from cilm.workflows.compile_ahead import HIDDEN, SIMULATOR, compiling_ahead

    run = replace(run, seed=choose_seed(run.seed))
    own = [*flag("window", window), *flag("full_only", full_only), *flag("partitions", partitions)]
    command = command_line(["analyse", file, "--out", out, *own], data, model, choice, page, sampling, run)
    mixture = model.clusters is None and model.kernel != "none" and not full_only and data.separate is None
    flags = replace(model, clusters="dpmm") if mixture else model
    described = flags.build()
    options, outbreak = page.given(file.name), data.read(file, described)
    if mixture and is_hidden(described, outbreak):
        flags, described = model, model.build()
    elif mixture and not model.dpmm:
        described = replace(described, clusters=default_mixture(len(outbreak), partitions))
    options |= {"full_only": full_only, "partitions": partitions, "holdout": page.holdout, **sampling.given()}
    options |= choice.given(flags)
    announce(outbreak, window, described)
    networks = [text.partition("=")[2].strip().removeprefix("undirected:") for text in model.network]
    inputs = [file, *data.files, model.adjacency, *networks]
    check_folder(out, [FULL, COMPOSITE, SELECTED], filter(None, inputs))
    with run.workers(), compiling_ahead(*[HIDDEN] * is_hidden(described, outbreak), SIMULATOR):
        result = cilm.analyse(outbreak, out, described, window, command=command, seed=run.seed, **options)
    show(result, run)


def demo(*, out: Path = Path("cilm-demo"), run: RunOptions = RunOptions()) -> None:
    """Simulate a live outbreak among farms, and analyse it from its dates of detection.

    Args:
        out: The folder for the outbreak and its report. Normally cilm-demo.
    """
    from cilm.runtime.seeds import choose_seed
    from cilm.workflows import demo as example
    from cilm.workflows.compile_ahead import HIDDEN, compiling_ahead

    run = replace(run, seed=example.SEED if run.seed is None else choose_seed(run.seed))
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
            data=DataOptions(
                detected="detected", removed="culled", latent=example.LATENT, distance_unit="km", host="farms"
            ),
            model=ModelOptions(
                delay=example.DELAY, susceptibility=example.LIVE_MODEL.susceptibility, drift=True
            ),
            page=ReportOptions(title="A simulated outbreak among farms"),
            run=run,
        )
