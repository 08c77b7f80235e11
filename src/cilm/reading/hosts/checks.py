"""What is refused or reported when cases are put on a map of hosts."""

import re
from typing import Any

import numpy as np

from cilm.data.areas import Areas, Systems
from cilm.data.hosts import NO_AREA, NO_ROW
from cilm.data.outbreak import Outbreak
from cilm.options.reading import ReadingOptions
from cilm.reading.hosts.host_map import Division, HostMap
from cilm.reading.joining.case_lists import IF_THEY_WERE_CASES
from cilm.runtime.arrays import Bools, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice, Severity
from cilm.text.names import listed, match
from cilm.text.wording import counted, percent, rows_phrase

_FEW = 0.1
"""Rounded positions or an old census can put this share of the cases off the map, or beyond its counts."""

_MANY_IN_GAPS = 0.25
"""With this share of the cases between the cells, --cell cannot be right."""

_NAME_OF_DENSITY = re.compile(r"(?i)densit|_pd_|km[2²]|per.?(sq|km|ha\b|hect)")
"""What the name of a density has in it. WorldPop marks its files of densities with pd."""


def check_dropped(drop: Any, host_map: HostMap) -> None:
    """Refuse to leave out the hosts that lack one of the map's covariates."""
    for name in listed(drop, host_map.covariates.columns):
        found = match(name, host_map.covariates.columns)
        if found is not None and host_map.covariates[found].isna().any():
            raise InputError(
                f"--drop-missing leaves out rows of the cases, and {found!r} is missing in {host_map.label}.",
                "Fill it in there, or with --fill.",
                code="not-with-hosts",
                options={"fill": None},
            )


def _has_no_hosts(counts: np.ndarray, area: Ints) -> Bools:
    return (area == NO_AREA) | (counts[area] == 0)


def check_on_map(outbreak: Outbreak, division: Division, host_map: HostMap) -> None:
    """Refuse cases that all lie where the map has no hosts, or that show its cells to be wider than was said."""
    is_off = _has_no_hosts(division.areas.counts, division.area)
    gaps = next((note for note in host_map.notes if note.code == "gaps-between-cells"), None)
    if gaps is not None and (share := (division.area == NO_AREA).mean()) > _MANY_IN_GAPS:
        cause = f"{gaps.cause} Yet {percent(share)} of the cases lie outside them."
        raise InputError(cause, gaps.remedy, code="wrong-cell").settled_by(**gaps.options)
    if not is_off.all():
        return
    assert outbreak.location is not None

    def span(points: np.ndarray) -> str:
        return " and ".join(f"{axis.min():.7g} to {axis.max():.7g}" for axis in points.T)

    system = "" if host_map.crs is None else f" in {host_map.crs.name}"
    raise InputError(
        f"Every case lies off the map, where {host_map.label} has no hosts. The cases run from "
        f"{span(outbreak.location.given)}, and the map from {span(host_map.layout.bounds)}{system}.",
        "Check that the map covers the outbreak, that x and y are not swapped, and that both have one unit. If their "
        "reference systems differ, give --crs for the cases and --hosts-crs for the map.",
        code="cases-off-map",
        options={"crs": None, "hosts_crs": None},
    )


def check_extent(areas: Areas, systems: Systems, label: str) -> None:
    """Refuse a map that reaches beyond the cases' reference system, as one of the whole world may."""
    if systems.of_map is None:
        return
    has_hosts = areas.counts > 0
    centres, sizes = areas.centres[has_hosts], areas.sizes[has_hosts]
    corners = np.vstack([centres + sizes * [east, north] / 2 for east in (-1, 1) for north in (-1, 1)])
    degrees = systems.in_degrees(corners)
    assert degrees is not None
    if not (np.isfinite(systems.as_given(corners)).all() and (np.abs(degrees[:, 1]) <= 90).all()):
        raise InputError(
            f"Some hosts of {label} lie so far from the cases that they cannot be put on one flat map.",
            "Clip it to the region of the outbreak in a GIS.",
            code="map-too-wide",
        )


def doubt_about_density(host_map: HostMap) -> list[Notice]:
    """A warning if the name of the counts, or of their file, says that they are for a unit of area."""
    if not _NAME_OF_DENSITY.search(f"{host_map.count_name} {host_map.label}"):
        return []
    return [
        Notice(
            f"By its name, {host_map.count_name!r} of {host_map.label} may be a density. It was read as the number of "
            "hosts in each cell or area.",
            "If it is a density, multiply it by the size of each first.",
            code="counts-may-be-densities",
        )
    ]


def doubts_about_cases(outbreak: Outbreak, given: ReadingOptions) -> list[Notice]:
    """Notes on the individuals of the user's rows, before any others are placed."""
    notes = _where_no_hosts(outbreak) + _beyond_counts(outbreak)
    lists_only_cases = given.sick is None and given.cases is None and given.case_if is None
    if lists_only_cases:
        notes += _without_times(outbreak)
    return notes


def _noun(outbreak: Outbreak, who: Ints) -> str:
    return "case" if np.isfinite(outbreak.case_times[who]).all() else "listed individual"


def _severity(n_marked: int, outbreak: Outbreak) -> Severity:
    return Severity.NOTE if n_marked <= _FEW * len(outbreak) else Severity.WARNING


def _where_no_hosts(outbreak: Outbreak) -> list[Notice]:
    hosts = outbreak.hosts
    assert hosts is not None
    who = np.flatnonzero(_has_no_hosts(hosts.areas.counts, hosts.area))
    if not len(who):
        return []
    rows = outbreak.rows_of(who)
    return [
        Notice(
            f"{hosts.label} has no hosts at the position of {counted(len(who), _noun(outbreak, who))} "
            f"({percent(len(who) / len(outbreak))}), in {rows_phrase(rows.numbers)}. Each was kept, and added to the "
            "population, with any covariates from the nearest part of the map.",
            "If the map misses hosts there, those that escaped are missing too, and spread there seems stronger than "
            "it was.",
            code="cases-without-hosts",
            severity=_severity(len(who), outbreak),
            rows=rows,
        )
    ]


def _beyond_counts(outbreak: Outbreak) -> list[Notice]:
    hosts = outbreak.hosts
    assert hosts is not None
    counts = hosts.areas.counts
    surplus = np.where(counts > 0, np.maximum(hosts.by_area(np.ones(len(outbreak))) - np.ceil(counts), 0), 0)
    if not (n_surplus := int(surplus.sum())):
        return []
    who = np.flatnonzero((hosts.area != NO_AREA) & (surplus[hosts.area] > 0))
    rows = outbreak.rows_of(who)
    return [
        Notice(
            f"There are more {_noun(outbreak, who)}s than {hosts.label} has hosts in "
            f"{counted(int((surplus > 0).sum()), hosts.areas.noun)}, by {n_surplus:,} in all: see "
            f"{rows_phrase(rows.numbers)}. All were kept, so nobody is left to escape there.",
            "The counts there may be too low, or hosts may have been replaced since they were made.",
            code="more-cases-than-hosts",
            severity=_severity(n_surplus, outbreak),
            rows=rows,
        )
    ]


def _without_times(outbreak: Outbreak) -> list[Notice]:
    """A warning on rows of which nothing is recorded. In a list of cases, they are likelier to lack their dates."""
    has_record = np.isfinite(outbreak.case_times) | np.isfinite(outbreak.culled)
    if outbreak.tests is not None:
        has_record[outbreak.tests.who] = True
    who = np.flatnonzero(~has_record)
    if not len(who):
        return []
    return [
        Notice(
            f"No time shows a case in {outbreak.name(who)}. Each takes the place of a host, and is no case.",
            IF_THEY_WERE_CASES,
            code="listed-without-time",
            rows=outbreak.rows_of(who),
            options={"unknown": "unknown"},
        )
    ]


def about_the_placing(outbreak: Outbreak) -> list[Notice]:
    """Notes on whatever was done to a population or a map that was too large, and on hosts that no survey saw."""
    hosts = outbreak.hosts
    assert hosts is not None
    notes = []
    sizes = hosts.areas.sizes[:, 0]
    if hosts.areas.polygons is None and (n_merged := int((sizes > sizes.min()).sum())):
        cause = (
            f"{hosts.label} has too many cells to keep apart, so those far from the cases were merged into "
            f"{counted(n_merged, 'square')}, of up to {sizes.max() / sizes.min():.0f} cells to a side."
        )
        notes.append(Notice(cause, code="cells-merged", severity=Severity.NOTE))
    if hosts.is_thinned:
        notes.append(
            Notice(
                f"The {outbreak.n_hosts:,} hosts are too many to place one by one, so {len(outbreak):,} individuals "
                f"stand for them: each case for itself, and the others for up to {hosts.stands_for.max():,.0f}, with "
                "the fewest near the cases. That is accurate while few of the hosts around any case are infected.",
                "To place more, raise --most-placed.",
                code="one-for-many",
                severity=Severity.NOTE,
                options={"most_placed": None},
            )
        )
    is_unseen = np.asarray(outbreak.rows) == NO_ROW
    if outbreak.survey_steps is not None and is_unseen.any():
        cause = (
            f"No survey covers {counted(len(np.unique(hosts.area[is_unseen])), hosts.areas.noun)} of {hosts.label}. "
            "Any of the hosts there may be a case, so the times of infection are taken as hidden."
        )
        notes.append(Notice(cause, code="areas-not-surveyed", severity=Severity.NOTE))
    return notes
