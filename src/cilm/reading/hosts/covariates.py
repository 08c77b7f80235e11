"""Giving every individual the covariates of its area."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from cilm.data.hosts import NO_AREA, NO_ROW
from cilm.data.outbreak import Outbreak
from cilm.reading.hosts.host_map import Division, HostMap
from cilm.runtime.arrays import Ints
from cilm.runtime.errors import listing
from cilm.runtime.notices import Notice, Severity
from cilm.text.cells import labels, whole_if_possible
from cilm.text.names import key, unused_name


def with_covariates_of_map(
    outbreak: Outbreak, host_map: HostMap, division: Division, reserved: Collection[str]
) -> tuple[Outbreak, list[Notice]]:
    """The outbreak with the map's columns among its covariates, and a note on any whose name the cases use too.

    The map's values then hold for the cases as well. If cases kept their own, any difference in how the two were
    measured would pass for an effect. The `reserved` columns, such as times and ids, are never replaced.
    """
    hosts, location = outbreak.hosts, outbreak.location
    assert hosts is not None and location is not None and outbreak.rows is not None
    source = _source_of_each(outbreak, division)
    of_map = host_map.covariates.iloc[source].reset_index(drop=True)
    has_no_hosts = (hosts.area == NO_AREA) | (hosts.areas.counts[hosts.area] == 0)
    of_map[host_map.count_name] = whole_if_possible(np.where(has_no_hosts, 0, of_map[host_map.count_name]))

    covariates = outbreak.covariates.copy(deep=False)
    own_names = {key(name): name for name in covariates.columns}
    has_row = outbreak.rows != NO_ROW
    names, set_aside = [], {}
    for name, cells in of_map.items():
        own = own_names.get(key(name))
        if own in (*reserved, *location.names):
            name = unused_name(f"{name}_of_area", covariates.columns)
        elif own is not None:
            listed = covariates.pop(own)
            if hosts.is_listed.any() and _differ(listed[has_row], cells[has_row]):
                set_aside[own] = unused_name(f"{own}_of_case", covariates.columns)
                covariates[set_aside[own]] = listed
        covariates[name] = cells
        names.append(name)

    outbreak = replace(
        outbreak, covariates=covariates, hosts=hosts._replace(columns=(*location.names, *names))
    )
    if not set_aside:
        return outbreak, []
    cause = (
        f"The cases and {host_map.label} differ in {listing(map(repr, set_aside))}. Everyone has the map's values, "
        f"and the cases' own are in {listing(map(repr, set_aside.values()))}."
    )
    return outbreak, [Notice(cause, code="covariates-from-map", severity=Severity.NOTE)]


def _differ(own: pd.Series, of_map: pd.Series) -> bool:
    return bool((own.notna() & (labels(own) != labels(of_map))).any())


def _source_of_each(outbreak: Outbreak, division: Division) -> Ints:
    """The part of the map whose covariates each individual has: its own or, if the map has none there, the nearest."""
    from scipy.spatial import KDTree

    hosts = outbreak.hosts
    assert hosts is not None and outbreak.positions is not None
    source = np.where(hosts.area == NO_AREA, -1, division.source[hosts.area])
    if (lacking := source < 0).any():
        mapped = np.flatnonzero(division.source >= 0)
        nearest = KDTree(hosts.on_plane(hosts.areas.centres[mapped])).query(outbreak.positions[lacking])[1]
        source[lacking] = division.source[mapped[nearest]]
    return source
