"""The `cluster` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from cilm.cli.flags import Signed
from cilm.cli.groups import MixtureFlags, RunFlags
from cilm.cli.reading import DataFlags
from cilm.runtime.errors import InputError
from cilm.runtime.files import check_writable
from cilm.runtime.progress import say

if TYPE_CHECKING:
    from cilm.data.outbreak import Outbreak


def cluster(
    file: Path,
    /,
    *,
    out: Path = Path("clusters.csv"),
    picture: Annotated[Path | None, Parameter(name="--map")] = None,
    clusters: str = "dpmm",
    until: Signed = None,
    window: Signed = None,
    mixture: MixtureFlags = MixtureFlags(),
    data: DataFlags = DataFlags(),
    run: RunFlags = RunFlags(),
) -> None:
    """Run `cilm cluster`, which `openings.py` describes.

    Args:
        file: The table of individuals: CSV, a workbook, Parquet or a GIS layer.
        out: Save the labels here, as CSV or, if it ends in .geojson, as points. Normally clusters.csv.
        picture: Save the map here, as .png, .svg or .pdf. Normally beside the labels, as .png.
        clusters: dpmm, dpmm-spatial, kmeans:20 or column:NAME. Normally dpmm.
        until: Use nothing recorded after this time.
        window: The window of a later fit, such as 30:50. Its end serves as --until.
    """
    import cilm
    from cilm.data.location import check_format, write_individuals
    from cilm.reporting.plots import style
    from cilm.reporting.plots.outbreak_plots import plot_clusters
    from cilm.workflows.typed.arguments import read_clusters

    method = read_clusters(clusters, mixture.given().get("dpmm", {}))
    outbreak = data.read(file)
    say(f"Read {outbreak.describe()}")
    if until is None and window is not None:
        until = outbreak.calendar.label(outbreak.window(window).last)
    check_format(out, outbreak)
    data.check_out(out, file)
    picture = _place_for_map(picture, outbreak, labels=out, source=file)
    with run.workers():
        partition = cilm.cluster(outbreak, method, until=until, seed=run.options.seed)
    if picture is not None:
        with style.for_files():
            style.save_figure(plot_clusters(partition, outbreak), picture)
    write_individuals(out, partition.to_frame(outbreak), outbreak)
    and_map = f" and the map to {picture}" if picture else ""
    say(f"Saved the labels to {out}{and_map}")
    and_seed = "" if partition.seed is None else f"; seed {partition.seed}"
    run.show(
        partition.describe() + and_seed,
        n_clusters=partition.n_clusters,
        sizes=dict(zip(partition.names, partition.sizes, strict=True)),
        method=partition.method,
        diagnostics=partition.diagnostics,
        labels=str(out),
        map=str(picture) if picture else None,
        seed=partition.seed,
        warnings=[*outbreak.warnings, *partition.warnings],
    )


def _place_for_map(asked: Path | None, outbreak: "Outbreak", labels: Path, source: Path) -> Path | None:
    """Check where the map is to go. If none was asked for, it goes beside the labels, or nowhere with no positions."""
    from cilm.reporting.plots import style

    if asked is None and outbreak.positions is None:
        return None
    outbreak.coordinates("A map")  # this refuses an outbreak with no positions
    picture = labels.with_suffix(".png") if asked is None else asked
    style.figure_format(picture)  # and this an ending that is not a picture's
    check_writable(picture, keep=source)
    if picture.resolve() == labels.resolve():
        raise InputError(
            f"The labels and the map cannot both go to {labels}.",
            "End --out with .csv.",
            code="wrong-file-ending",
            options={"out": None},
        )
    return picture
