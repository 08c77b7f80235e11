"""Results by cell or area, for an outbreak whose hosts were placed from a map of counts.

A placed host does not exist, so no result may name one or give its position. Results speak of its area instead.
"""

import numpy as np
import pandas as pd

from cilm.data.hosts import NO_AREA, Hosts
from cilm.data.record import OutbreakRecord
from cilm.runtime.arrays import Bools, Floats, Ints


def shown_ids(outbreak: OutbreakRecord, who: Ints) -> np.ndarray:
    """The ids of some individuals, but that of its area for each one that is not in the user's files."""
    if (hosts := outbreak.hosts) is None:
        return outbreak.ids[who]
    return np.where(hosts.is_listed[who], outbreak.ids[who].astype(object), hosts.ids[hosts.area[who]])


def is_placed(outbreak: OutbreakRecord) -> Bools:
    """Whether each individual's position was invented."""
    return np.zeros(len(outbreak), bool) if outbreak.hosts is None else outbreak.hosts.is_placed


def shown_positions(outbreak: OutbreakRecord, positions: Floats) -> Floats:
    """Everyone's `positions`, but the centre of its area for each one that was placed."""
    if (hosts := outbreak.hosts) is None:
        return positions
    return np.where(hosts.is_placed[:, None], hosts.centres[hosts.area], positions)


def areas_of(hosts: Hosts, who: Ints) -> Ints:
    """The area of each of some individuals, leaving out any who are in none."""
    areas = hosts.area[who]
    return areas[areas != NO_AREA]


def count_by_area(hosts: Hosts, marked: Bools) -> Ints:
    """How many individuals are marked in each area."""
    return np.bincount(areas_of(hosts, np.flatnonzero(marked)), minlength=len(hosts.areas.names))


def hosts_by_area(hosts: Hosts, marked: Bools | bool = True) -> Ints:
    """How many hosts the marked individuals of each area stand for."""
    return np.rint(hosts.by_area(hosts.stands_for * marked)).astype(np.int64)


def areas_table(hosts: Hosts, is_case: Bools, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """A row for each area: its id, the x and y of its centre, its hosts, its cases, some columns, and its bare name."""
    x, y = hosts.centres.T
    counts = {"hosts": hosts_by_area(hosts), "cases": count_by_area(hosts, is_case)}
    return pd.DataFrame({"id": hosts.ids, "x": x, "y": y, **counts, **columns, "name": hosts.areas.names})
