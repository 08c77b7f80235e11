"""A layer of outlines, such as counties or a coast, put on the plane of an outbreak's positions for its maps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cilm.data.areas import WGS84, converted, kilometres_about
from cilm.data.outbreak import Outbreak
from cilm.options.flag_names import LEAVE_OUT
from cilm.reading.formats.gis.shapes import Shapes, single_parts
from cilm.reading.formats.opening import open_source
from cilm.reading.formats.sources import Format
from cilm.reading.values.reference_systems import could_be_degrees, read_crs
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.indices import evenly_spaced

Lines = tuple[Floats, ...]
"""The corners of each line. One that closes repeats its first."""
Placing = Callable[[Floats], Floats]
"""Takes points from one plane to another."""

_MOST_CORNERS = 40_000
"""Over all the lines. Beyond this they are simplified, which keeps a page small."""
_MARGIN = 0.5
"""Lines are kept to this share of the map's longer side beyond each edge."""
_MOST_MATCHED = 2000
"""How many individuals are used to match a layer's plane with the outbreak's."""
_TOLERATED_ERROR = 0.005
"""The furthest that the match may misplace any of them, as a share of the map's longer side."""


def read_boundaries(source: Any, outbreak: Outbreak) -> Lines:
    """The lines and the polygons' edges of a layer that lie near an outbreak. A source of None has none."""
    if source is None:
        return ()
    import shapely

    if outbreak.positions is None or outbreak.populations is not None:
        why = (
            "has no positions"
            if outbreak.positions is None
            else "has separate populations, drawn side by side"
        )
        raise _refusal(
            f"This outbreak {why}, so there is no map to draw boundaries on.", "Leave out --boundaries."
        )
    edges, crs, label = _open_layer(source)
    low, high = outbreak.positions.min(axis=0), outbreak.positions.max(axis=0)
    side = (high - low).max() or 1.0

    lines = shapely.transform(edges, _placing(crs, outbreak, side, label))
    lines = lines[
        np.isfinite(shapely.length(lines))
    ]  # A line on the far side of the world may have no place.
    near = shapely.get_parts(shapely.clip_by_rect(lines, *(low - _MARGIN * side), *(high + _MARGIN * side)))
    if not len(near):
        raise _far_from_outbreak(label, crs, outbreak)
    return tuple(map(shapely.get_coordinates, _simplified(near, side)))


def _refusal(cause: str, remedy: str, **options: Any) -> InputError:
    return InputError(cause, remedy, code="unusable-boundaries", options={"boundaries": LEAVE_OUT, **options})


def _open_layer(source: Any) -> tuple[np.ndarray, Any, str]:
    """A layer's edges, its reference system, and what messages call it."""
    try:
        content = open_source(source, Format(), frozenset(), "the layer of boundaries")
    except InputError as error:
        if error.code == "ambiguous-sheet":  # --sheet is for the table of individuals
            raise _refusal(error.notice.cause, "Export the one with the boundaries, and give that.") from None
        raise
    shapes = content.shapes
    if shapes is None or shapes.geometries is None or not len(edges := _edges(shapes.geometries)):
        raise _refusal(
            f"There are no lines or polygons in {content.label}.",
            "Give --boundaries a GIS layer of them: GeoJSON, KML, a GeoPackage or a shapefile.",
        )
    return edges, _system_of(shapes, content.label), content.label


def _edges(geometries: Any) -> np.ndarray:
    """Each line, and each ring of each polygon."""
    import shapely

    parts, _ = single_parts(geometries)
    return np.concatenate([parts[shapely.get_dimensions(parts) == 1], shapely.get_rings(parts)])


def _system_of(shapes: Shapes, label: str) -> Any:
    """A layer's reference system, or None. GeoJSON should be in degrees, but is often saved in other coordinates."""
    if shapes.crs_is_default and not could_be_degrees(shapes.centres[shapes.is_placed]):
        return None
    return read_crs(shapes.crs, label)


def _placing(crs: Any, outbreak: Outbreak, side: float, label: str) -> Placing:
    """What takes a layer's points to the outbreak's plane.

    An outbreak keeps where each individual is, both as given and on its plane, but not the rule between the two.
    So each likely rule is tried on the individuals, and the one that places them best is used.
    """
    assert outbreak.positions is not None
    some = evenly_spaced(min(len(outbreak), _MOST_MATCHED), len(outbreak))
    positions, location = outbreak.positions[some], outbreak.location
    given = positions if location is None else location.given[some]
    degrees = None if location is None or location.degrees is None else location.degrees[some]

    # Unless both state a system, the layer is taken to have the same coordinates as the user's file.
    in_layer = given if crs is None or degrees is None else converted(degrees, WGS84, crs)
    rules: list[Placing] = [lambda points: points]
    if degrees is not None and (crs is not None or np.allclose(given, degrees)):
        centre = tuple(degrees[np.linalg.norm(positions - positions.mean(axis=0), axis=1).argmin()])
        rules.append(lambda points: _in_kilometres(points, crs, centre))

    placings = [_matched(rule, in_layer, positions) for rule in rules]
    errors = [np.nan_to_num(np.abs(each(in_layer) - positions).max(), nan=np.inf) for each in placings]
    if min(errors) > _TOLERATED_ERROR * side:
        raise _refusal(
            f"The coordinates of {label} cannot be matched with the outbreak's positions.",
            "Save the layer with its reference system, such as longitude and latitude.",
        )
    return placings[int(np.argmin(errors))]


def _in_kilometres(points: Floats, crs: Any, centre: tuple[float, float]) -> Floats:
    """A layer's points in kilometres about a centre. Any that is not on the globe is NaN."""
    degrees = points if crs is None else converted(points, crs, WGS84)
    is_on_globe = np.isfinite(degrees[:, 0]) & (np.abs(degrees[:, 1]) <= 90)
    kilometres = np.full(points.shape, np.nan)
    kilometres[is_on_globe] = kilometres_about(centre, degrees[is_on_globe])
    return kilometres


def _matched(rule: Placing, in_layer: Floats, positions: Floats) -> Placing:
    """A rule, followed by the shift, turn and change of scale that best take its results to some positions.

    With points as complex numbers, those three are w = a z + b, which least squares fits.
    """

    def as_complex(points: Floats) -> np.ndarray:
        return points[:, 0] + 1j * points[:, 1]

    z, w = as_complex(rule(in_layer)), as_complex(positions)
    spread = np.vdot(z - z.mean(), z - z.mean())
    a = np.vdot(z - z.mean(), w - w.mean()) / spread if spread else 1

    def place(points: Floats) -> Floats:
        placed = a * (as_complex(rule(points)) - z.mean()) + w.mean()
        return np.column_stack([placed.real, placed.imag])

    return place


def _far_from_outbreak(label: str, crs: Any, outbreak: Outbreak) -> InputError:
    cause = f"No line of {label} comes near the outbreak."
    if crs is not None and (outbreak.location is None or outbreak.location.degrees is None):
        return _refusal(
            f"{cause} It is in {crs.name}, and the positions name no reference system.",
            "Give theirs with --crs, or save the layer in the same coordinates as theirs.",
            crs=None,
        )
    return _refusal(
        cause, "Check that it covers this region, and that it was saved with its reference system."
    )


def _simplified(lines: np.ndarray, side: float) -> np.ndarray:
    """The lines with few enough corners. If they are too many even for that, the shortest are left out."""
    import shapely

    for tolerance in side * np.array([1e-5, 1e-4, 3e-4, 1e-3, 3e-3]):
        if shapely.get_num_coordinates(lines).sum() > _MOST_CORNERS:
            lines = shapely.simplify(lines, tolerance, preserve_topology=False)
    longest_first = lines[np.argsort(-shapely.length(lines), kind="stable")]
    n_corners = shapely.get_num_coordinates(longest_first)
    return longest_first[(np.cumsum(n_corners) - n_corners < _MOST_CORNERS) & (n_corners > 1)]
