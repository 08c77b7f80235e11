"""The `cluster` command."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from cilm.cli.data_options import DataOptions
from cilm.cli.options import RunOptions, Signed, clustering
from cilm.runtime.errors import InputError
from cilm.runtime.files import check_writable
from cilm.runtime.progress import say


def cluster(
    file: Path,
    /,
    *,
    out: Path = Path("clusters.csv"),
    picture: Annotated[Path | None, Parameter(name="--map")] = None,
    clusters: str = "dpmm",
    dpmm: tuple[str, ...] = (),
    until: Signed = None,
    window: Signed = None,
    data: DataOptions = DataOptions(),
    run: RunOptions = RunOptions(),
) -> None:
    """Split the population into clusters, and save their labels and a map.

    Args:
        file: The table of individuals: CSV, a workbook, Parquet or a GIS layer.
        out: Save the labels here, as CSV or, if it ends in .geojson, as points. Normally clusters.csv.
        picture: Save the map here, as .png, .svg or .pdf. Normally beside the labels, as .png.
        clusters: dpmm, dpmm-spatial, kmeans:20 or column:NAME. Normally dpmm.
        dpmm: Settings of the Dirichlet process mixture, such as max_clusters=60,iterations=4000.
        until: Use nothing recorded after this time.
        window: The window of a later fit, such as 30:50. Its end serves as --until.
    """
    import cilm
    from cilm.data.location import check_format, write_individuals
    from cilm.reporting.plots import style
    from cilm.reporting.plots.outbreak_plots import plot_clusters

    method, outbreak = clustering(clusters, dpmm), data.read(file)
    say(f"Read {outbreak.describe()}")
    if until is None and window is not None:
        until = outbreak.calendar.label(outbreak.window(window).last)
    check_format(out, outbreak)
    for source in (file, *map(Path, data.files)):
        check_writable(out, keep=source)
    if picture is not None:
        outbreak.coordinates("A map")
    elif outbreak.positions is not None:
        picture = out.with_suffix(".png")
    if picture is not None:
        style.figure_format(picture)
        check_writable(picture, keep=file)
        if picture.resolve() == out.resolve():
            raise InputError(f"The labels and the map cannot both go to {out}. End --out with .csv.")
    with run.workers():
        partition = cilm.cluster(outbreak, method, until=until, seed=run.seed)
    if picture is not None:
        with style.for_files():
            style.save_figure(plot_clusters(partition, outbreak), picture)
    write_individuals(out, partition.to_frame(outbreak), outbreak)
    say(f"Saved the labels to {out}" + (f" and the map to {picture}" if picture else ""))
    run.show(
        partition.describe() + ("" if partition.seed is None else f"; seed {partition.seed}"),
        n_clusters=partition.n_clusters,
        sizes=dict(zip(partition.names, partition.sizes, strict=True)),
        method=partition.method,
        diagnostics=partition.diagnostics,
        labels=str(out),
        map=str(picture) if picture else None,
        seed=partition.seed,
        warnings=[*outbreak.warnings, *partition.warnings],
    )
