"""Which reference systems a map of hosts and its cases are in, when either may state none."""

from typing import Any

import numpy as np

from cilm.data.areas import WGS84, Systems
from cilm.options.flag_names import LEAVE_OUT
from cilm.options.reading import ReadingOptions
from cilm.reading.hosts.host_map import HostMap
from cilm.reading.hosts.options import renamed
from cilm.reading.values.positions import Axes
from cilm.reading.values.reference_systems import read_crs
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice, Severity


def is_plain(crs: Any) -> bool:
    """Whether the user gave "none" for a reference system."""
    return crs is not None and str(crs).lower() == "none"


def system_of_raster(stated: str | None, given: ReadingOptions, label: str) -> Any:
    """The system that a raster states or that the user gave for it, or None for plain coordinates."""
    if is_plain(given.hosts_crs) or (given.hosts_crs is None and is_plain(given.crs)):
        return None
    try:
        own, typed = read_crs(stated, label), read_crs(given.hosts_crs)
    except InputError as error:
        raise renamed(error, {"crs": "hosts_crs"}) from None
    if own is None and typed is None:
        raise InputError(
            f"{label} names no reference system.",
            "Give it with --hosts-crs, as in --hosts-crs EPSG:32736, or put its .prj file beside it. If it has the "
            "same coordinates as the cases, give --hosts-crs none.",
            code="missing-crs",
            options={"hosts_crs": None},
        )
    if own is not None and typed is not None and not typed.equals(own, ignore_axis_order=True):
        raise InputError(
            f"{label} is in {own.name}, but --hosts-crs is {typed.name}.",
            "--hosts-crs says what the coordinates are already in: leave it out, or correct the raster in a GIS.",
            code="conflicting-crs",
            options={"hosts_crs": LEAVE_OUT},
        )
    return own or typed


def system_of(axes: Axes) -> Any:
    """The reference system of two columns of coordinates, or None if they are plain."""
    return axes.crs or (read_crs(WGS84) if axes.degrees else None)


def in_system_of_map(axes: Axes, coordinates: Floats, host_map: HostMap, given: ReadingOptions) -> Axes:
    """The cases' axes. If they name no reference system and the map does, they are taken to share the map's."""
    crs = host_map.crs
    if crs is None or system_of(axes) is not None or is_plain(given.crs):
        return axes
    low, high = host_map.layout.bounds
    if not ((coordinates >= low) & (coordinates <= high)).all(axis=1).any():
        raise InputError(
            f"{host_map.label} is in {crs.name}. The cases name no reference system, and in that one they all lie off "
            "the map.",
            "Give theirs with --crs, or name their longitudes and latitudes with --lon and --lat.",
            code="cases-off-map",
            options={"crs": None, "lon": None, "lat": None},
        )
    note = Notice(
        f"The positions of the cases were taken to be in {crs.name}, as {host_map.label} is.",
        "If they are not, give their reference system with --crs.",
        code="crs-from-hosts",
        severity=Severity.NOTE,
        options={"crs": None},
    )
    return axes._replace(crs=crs, degrees=crs.is_geographic).take(slice(None), note)


def systems_of(axes: Axes, host_map: HostMap) -> Systems:
    """The two systems. A map that has plain coordinates shares that of the cases."""
    of_cases = system_of(axes)
    if of_cases is None:
        return Systems()
    of_map = host_map.crs or of_cases
    is_same = of_map.equals(of_cases, ignore_axis_order=True)
    return Systems((of_cases if is_same else of_map).to_wkt(), of_cases.to_wkt())


def points_on_map(given: Floats, systems: Systems, host_map: HostMap) -> Floats:
    """The cases' coordinates as points of the map. Longitudes are counted as the map counts them, to 180 or to 360."""
    points = systems.on_map(given)
    if systems.of_map is None or not read_crs(systems.of_map).is_geographic:
        return points
    middle = host_map.layout.bounds[:, 0].mean()
    return points - np.outer(np.round((points[:, 0] - middle) / 360), [360, 0])
