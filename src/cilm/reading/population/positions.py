"""The positions of the individuals: finding their columns in the main table, and putting them on a plane."""

from dataclasses import fields, replace

import numpy as np

from cilm.data.location import Location
from cilm.data.outbreak import Outbreak
from cilm.options.reading import ReadingOptions
from cilm.reading.formats.table import Table
from cilm.reading.population.missing_values import drops_positions
from cilm.reading.request import NothingLeft, Request
from cilm.reading.values.geometry import other_axes, plain_axes, unused_shapes
from cilm.reading.values.positions import Axes, PositionOptions, read_coordinates
from cilm.reading.values.projection import strays, to_plane
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice, Severity


def position_options(given: ReadingOptions) -> PositionOptions:
    """Those of the options that concern positions."""
    return PositionOptions(**{each.name: getattr(given, each.name) for each in fields(PositionOptions)})


def find_positions(request: Request, table: Table) -> tuple[Table, Axes | None, Floats | None]:
    """Find the positions in the main table, if it has any.

    Returns:
        The table, with any notes and columns that this added. Then its axes, and each row's coordinates as they
        were written. Both are None if there are no positions.
    """
    placing = position_options(request.options)
    keep_gaps = drops_positions(request.options.drop_missing)
    if (axes := plain_axes(table, placing)) is not None:
        axes = axes.take(slice(None), *unused_shapes(table, placing))
        return axes.east.table, axes, _coordinates(request, axes, keep_gaps)

    try:
        if (axes := other_axes(table, placing)) is not None:
            return axes.east.table, axes, _coordinates(request, axes, keep_gaps)
    except InputError as error:
        is_layer = table.shapes is not None and table.shapes.column is None
        if request.needs_positions or is_layer or keep_gaps or placing.crs or placing.geometry:
            raise
        # A model on networks alone does without the positions that were only guessed.
        note = error.notice.introduced_by("No positions were read. ").changed(severity=Severity.WARNING)
        return table.with_notes(note), None, None

    if placing.crs is not None:
        raise table.lacks(
            "positions for --crs",
            "Name their columns with --x and --y.",
            code="no-positions",
            options={"x": None, "y": None},
        )
    return table, None, None


def _coordinates(request: Request, axes: Axes, keep_gaps: bool) -> Floats:
    """Each row's coordinates. With `keep_gaps`, a blank is NaN and is no fault."""
    # If other faults have set aside every row that has a position, the file still has positions.
    if keep_gaps and request.aside and (axes.east.cells.isna() | axes.north.cells.isna()).all():
        raise NothingLeft
    return read_coordinates(axes, keep_gaps)


def with_positions(
    outbreak: Outbreak, axes: Axes, coordinates: Floats, placing: PositionOptions
) -> tuple[Outbreak, list[Notice]]:
    """The outbreak with each individual's coordinates scaled or projected, and notes on that.

    Anyone with no position has NaN, until they are left out.
    """
    placed = np.flatnonzero(~np.isnan(coordinates[:, 0]))
    if len(placed) < len(coordinates):
        axes = axes.take(placed)
    plane = to_plane(coordinates[placed], axes, placing)

    def for_everyone(values: Floats) -> Floats:
        padded = np.full_like(coordinates, np.nan)
        padded[placed] = values
        return padded

    degrees = None if plane.degrees is None else for_everyone(plane.degrees)
    outbreak = replace(
        outbreak,
        positions=for_everyone(plane.positions),
        distance_unit=plane.unit,
        scale=plane.scale,
        location=Location((axes.east.name, axes.north.name), coordinates, degrees),
    )
    return outbreak, plane.notes + strays(plane.positions, axes)
