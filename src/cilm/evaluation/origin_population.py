"""The population as an earlier origin knew it, and its forecast's risks in terms of today's.

The two differ where the individuals themselves depend on the future. A flock that came later was not yet one, and with
a map of hosts a later case was still an unnamed host, somewhere in its area.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cilm.clustering.partition import Partition
from cilm.data.hosts import NO_AREA, NO_ROW, Hosts
from cilm.data.network import Edges, Network
from cilm.data.outbreak import Outbreak
from cilm.data.placing import with_invented_positions
from cilm.model.model import Model
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.simulation.tally import Tally


class OriginPopulation(NamedTuple):
    """The individuals among whom an origin's forecast is made."""

    model: Model
    known: Outbreak
    """The model and the record, among those individuals alone."""
    filed: Outbreak
    """The same record, among all of today's."""
    places: Ints
    """The place of each of the former among the latter."""

    @classmethod
    def of(cls, model: Model, filed: Outbreak, whole: Outbreak) -> "OriginPopulation":
        """Find them, from the record as it was `filed` and the `whole` of it. The networks must be edges already."""
        if filed.flocks is not None:
            # Later flocks take no part, but their number would change the random numbers. Each farm keeps one.
            takes_part = filed.flocks.first < np.inf
            places, known = np.union1d(np.flatnonzero(takes_part), filed.farms.first_flock), filed
        elif filed.hosts is not None:
            places, known = _with_later_cases_unnamed(filed, filed.hosts, whole)
            takes_part = np.isin(np.arange(len(filed)), places)
        else:
            return cls(model, filed, filed, np.arange(len(filed)))
        networks = {
            name: Network(_contacts_among(network.contacts, places, takes_part))
            for name, network in model.networks.items()
        }
        model = replace(
            model, networks=networks, clusters=_clusters_among(model.clusters, places, len(filed))
        )
        return cls(model, known.take(places), filed, places)

    def risks(self, epidemics: Tally, hidden: bool, is_there: Bools, has_event: Bools) -> tuple[Ints, Floats]:
        """Those of today's individuals who could have had the event, and the chance that was given to each.

        One stands for each farm or, with a map of hosts, for each area. `is_there` is by the origin's individuals, and
        `has_event` by today's.
        """
        filed = self.filed
        if filed.hosts is None:
            unit, n_with_event = filed.farms.of, epidemics.found if hidden else epidemics.infections
        else:
            unit = filed.hosts.area
            n_with_event = epidemics.first_found_in_area if hidden else epidemics.first_in_area
        is_present, risk = np.zeros(len(filed), bool), np.zeros(len(filed))
        is_present[self.places] = is_there
        risk[self.places] = n_with_event / len(epidemics.incidence)
        # Those who seemed to be absent can still become cases, and then count against the forecast.
        is_left = np.isnan(filed.found) & np.isnan(filed.culled) & (is_present | has_event)
        left = np.flatnonzero(is_left & (unit != NO_AREA))
        return one_for_each_farm(left, risk[left], unit[left], has_event[left])


def one_for_each_farm(who: Ints, risk: Floats, farm: Ints, has_event: Bools) -> tuple[Ints, Floats]:
    """Give each farm's whole risk to one of its flocks, which is one that had the event if any did.

    A forecast knows only the flock that was there at its origin. If the next is the case, it named the right farm.
    The same goes for an area and its hosts. The result is in the order of the farms.
    """
    order = np.lexsort((~has_event, farm))
    chosen = order[np.diff(farm[order], prepend=-1) != 0]
    return who[chosen], np.minimum(np.bincount(farm, risk)[farm[chosen]], 1.0)


def _with_later_cases_unnamed(filed: Outbreak, hosts: Hosts, whole: Outbreak) -> tuple[Ints, Outbreak]:
    """Turn each later case back into the placed host whose place it took. One that took no host's place is left out.

    Returns:
        The places of those who are kept, with the unnamed in an order that does not tell them apart, and the record.
    """
    is_later = np.isnan(filed.found) & np.isfinite(whole.found) & np.isnan(filed.culled) & ~hosts.is_placed
    if filed.tests is not None:
        is_later[filed.tests.who] = False  # They were on the list already.
    is_extra = is_later & ((hosts.area == NO_AREA) | (hosts.rank >= hosts.areas.whole_counts()[hosts.area]))
    is_unnamed = is_later | (hosts.is_placed & np.isnan(filed.found))
    unnamed = np.flatnonzero(is_unnamed & ~is_extra)
    places = np.append(
        np.flatnonzero(~is_unnamed), unnamed[np.lexsort((hosts.rank[unnamed], hosts.area[unnamed]))]
    )

    if len(from_map := np.flatnonzero(filed.rows == NO_ROW)):
        source = np.where(is_later, from_map[0], np.arange(len(filed)))
        like_any_host = filed.covariates.iloc[source].reset_index(drop=True)
        filed = replace(filed, covariates=like_any_host.assign(**filed.covariates[list(hosts.columns)]))
    return places, with_invented_positions(filed, is_later)


def _contacts_among(edges: Edges, places: Ints, takes_part: Bools) -> Edges:
    new_place = np.zeros(len(takes_part), np.int64)
    new_place[places] = np.arange(len(places))
    edges = edges.take(takes_part[edges.source] & takes_part[edges.target])
    return edges._replace(source=new_place[edges.source], target=new_place[edges.target])


def _clusters_among(clusters: Any, places: Ints, size: int) -> Any:
    """Any clusters that label each of `size` individuals, for some of them. Others serve as they are."""
    if isinstance(clusters, Partition) and len(clusters.labels) == size:
        farm = None if clusters.farm is None else clusters.farm[places]
        return replace(clusters, labels=clusters.labels[places], farm=farm, certainty=None, samples=None)
    return clusters[places] if isinstance(clusters, np.ndarray) and len(clusters) == size else clusters
