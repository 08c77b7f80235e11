"""The size of a table's cells: as the user gives it, and as the spacing of their centres shows it."""

import re
from typing import Any

import numpy as np

from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.text.cells import number

_WRITTEN = re.compile(r"(?i)\s*([^x×km]+?)\s*(?:[x×]\s*([^x×km]+?))?\s*(km|m)?\s*")
"""A width, perhaps a height, and perhaps a unit, as in 1000, 2x3 or 0.5 km."""

_METRES_IN_DEGREE = 111_195.0
_WIDEST_IN_DEGREES = 10

SAME_SIZE = 0.02
"""The share by which --cell may differ from the spacing of a grid, as 0.0083 does from 30 seconds of arc."""

_OFF_CENTRE = 0.05
"""How far a centre may be from its place on a grid, in cells. Degrees are often rounded that much."""

_LEAST_WITH_NEIGHBOUR = 0.25
"""Centres form a grid only if this share of them has another in the next cell. Whole metres are no grid of 1 m."""


def read_cell(cell: Any, crs: Any, centres: Floats) -> Floats:
    """The width and the height that --cell gives, in the unit of the table's coordinates."""
    text = "x".join(map(str, cell)) if isinstance(cell, list | tuple) else str(cell)
    written = _WRITTEN.fullmatch(text)
    size = np.array([number(written[1]), number(written[2] or written[1])] if written else [np.nan])
    if written is None or not ((size > 0) & np.isfinite(size)).all():
        raise _invalid(
            f"--cell must be a positive width, not {cell!r}.",
            "Write it as 1000, or as 2x3 for a width and a height.",
        )
    is_degrees = crs is not None and crs.is_geographic
    if written[3] is None:
        if is_degrees and size.max() > _WIDEST_IN_DEGREES:
            raise _invalid(
                f"The cells have longitudes and latitudes, so --cell {text} would be in degrees.",
                "Add the unit, as in 500m or 1km.",
            )
        return size
    if crs is None:
        raise _invalid(
            f"--cell {text} has a unit, but that of the cells' coordinates is not known.",
            "Give the bare number, in the unit of those coordinates.",
        )
    metres = size * (1000 if written[3].lower() == "km" else 1)
    if is_degrees:
        return metres / _METRES_IN_DEGREE / [np.cos(np.radians(np.median(centres[:, 1]))), 1]
    return metres / crs.axis_info[0].unit_conversion_factor


def _invalid(cause: str, remedy: str) -> InputError:
    return InputError(cause, remedy, code="invalid-cell", options={"cell": None})


def is_same_size(one: Floats, other: Floats) -> bool:
    """Whether two sizes of cell agree, as far as a user would type them."""
    return bool(np.allclose(one, other, rtol=SAME_SIZE, atol=0))


def needless_cell(reason: str) -> InputError:
    """The error for --cell with a map that has shapes of its own."""
    error = InputError(
        f"--cell is for a table of centres, and {reason}.", "Leave it out.", code="conflicting-options"
    )
    return error.settled_by(cell=None)


def as_typed(size: Floats) -> str:
    """A width and a height as --cell takes them."""
    width, height = (f"{each:.6g}" for each in size)
    return width if width == height else f"{width}x{height}"


def grid_spacing(centres: Floats) -> Floats | None:
    """The distances between the columns and between the rows, or None if some distinct centres form no grid.

    Where there is only one column or one row, that distance is NaN.
    """
    from scipy.spatial import KDTree

    spacing = np.array([_spacing_along(axis) for axis in centres.T])
    if np.isnan(spacing).all() or not lie_on_grid(centres, np.nan_to_num(spacing, nan=1.0)):
        return None
    places = centres / np.nan_to_num(spacing, nan=1.0)
    sample = places[:: 1 + len(places) // 1000]
    to_neighbour = KDTree(places, balanced_tree=False).query(sample, [2], p=1)[0]
    return spacing if (to_neighbour < 1.5).mean() >= _LEAST_WITH_NEIGHBOUR else None


def _spacing_along(values: Floats) -> float:
    """The step of which the gaps between some coordinates are about multiples."""
    gaps = np.diff(np.unique(values))
    gaps = gaps[gaps > 1e-9 * np.abs(values).max()]  # smaller ones come from arithmetic
    if not len(gaps):
        return np.nan
    rough = gaps[gaps < 1.5 * gaps.min()].mean()
    return float(f"{gaps.sum() / np.round(gaps / rough).sum():.12g}")


def lie_on_grid(centres: Floats, size: Floats) -> bool:
    """Whether every centre is that of a cell of this size, in one grid."""
    places = (centres - centres.min(axis=0)) / size
    return bool(places.max() < 2**29 and (np.abs(places - np.round(places)) <= _OFF_CENTRE).all())
