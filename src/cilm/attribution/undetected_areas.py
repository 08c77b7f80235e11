"""Where the undetected are expected to be, by cell or area."""

import numpy as np
import pandas as pd

from cilm.data.by_area import areas_of, areas_table, hosts_by_area
from cilm.data.hosts import Hosts
from cilm.data.location import with_own_coordinates
from cilm.data.outbreak import Outbreak
from cilm.runtime.arrays import Bools, Floats, Ints


def undetected_by_area(
    outbreak: Outbreak,
    hosts: Hosts,
    is_found: Bools,
    infected_now: Floats,
    findable: Floats,
    by_history: list[Ints],
) -> pd.DataFrame:
    """`Undetected.individuals` with a row for each area, whose number is its index.

    Args:
        outbreak: The fit's outbreak.
        hosts: Its map of hosts.
        is_found: Whether each individual is a recorded case by the window's end.
        infected_now: Each one's chance of being infected then, or NaN if it was found or is gone.
        findable: Each one's chance of that, and that a visit would show it.
        by_history: For each sampled history, those who are infected then and have not been found.
    """
    n_histories = np.zeros(len(hosts.areas.names))
    for who in by_history:
        n_histories[np.unique(areas_of(hosts, who))] += 1
    expected = hosts.by_area(np.nan_to_num(infected_now))
    columns = {
        "not_found": hosts_by_area(hosts, ~np.isnan(infected_now)),
        "expected": expected,
        # The mean comes from every sweep, and bounds a chance that comes from the far fewer kept histories.
        "infected_now": np.minimum(n_histories / len(by_history), expected),
        "finds": hosts.by_area(np.nan_to_num(findable)),
    }
    table = with_own_coordinates(areas_table(hosts, is_found, columns), outbreak)
    table = table.sort_values("expected", ascending=False, kind="stable")
    ranks = pd.Series(np.arange(1, len(table) + 1), table.index, "Int64")
    table.insert(0, "rank", ranks.where(table["expected"] > 0))
    return table
