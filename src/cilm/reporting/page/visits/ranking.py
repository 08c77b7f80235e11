"""Who is on the list of visits, and its table. The list follows the answer to "Where should we look?"."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.hosts import NO_AREA, Hosts
from cilm.data.outbreak import Outbreak
from cilm.evaluation.verdicts.forecast import Priority
from cilm.evaluation.verdicts.undetected import VISITS
from cilm.reporting.by_farm import farm_numbers
from cilm.reporting.page.answers.past_risks import flagged
from cilm.reporting.results import Results
from cilm.text.cells import labels
from cilm.text.names import unused_name


class Visits(NamedTuple):
    """The individuals or areas that are worth a visit, best first. Both tables have a row for each."""

    figures: pd.DataFrame
    """The rank, the id and the chances, with any flags from the track record."""
    own: pd.DataFrame
    """The user's own columns, which end with any two coordinates."""

    @property
    def table(self) -> pd.DataFrame:
        """Both together, as they are saved. One of the user's columns is renamed if a figure has its name."""
        table = self.figures.copy()
        for name, cells in self.own.items():
            table[unused_name(str(name), table.columns)] = cells
        return table


def visits_of(results: Results) -> Visits | None:
    """The whole list, or None if the report sends nobody anywhere."""
    ranked = _ranked(results)
    if ranked is None:
        return None
    figures = ranked.reset_index(drop=True)
    figures.insert(0, "rank", figures.index + 1)
    outbreak = results.outbreak
    if outbreak.hosts is None:
        own = _of_individuals(outbreak, figures["id"], results.fit.window.last)
    else:
        own = _of_areas(outbreak, outbreak.hosts, figures["id"])
    return Visits(figures, own)


def first_visits(results: Results) -> list[str]:
    """The ids of those whom the page lists and the map numbers, in order."""
    ranked = _ranked(results)
    return [] if ranked is None else list(map(str, ranked["id"].head(VISITS)))


def lists_risks(results: Results) -> bool:
    """Whether the list is that of the highest risks in the forecast, so that the page need not give those again."""
    return results.verdicts.priority.answer is Priority.WATCH_AT_RISK and results.outbreak.flocks is None


def _ranked(results: Results) -> pd.DataFrame | None:
    """The ids and the figures that rank them."""
    outbreak, is_by_area = results.outbreak, results.outbreak.hosts is not None
    match results.verdicts.priority.answer:
        case Priority.VISIT_SUSPECTS | Priority.WATCH_SUSPECTS:
            assert results.undetected is not None
            ranked, chance = results.undetected.ranked, "infected_now"
            columns = ["hosts", "cases", "expected", chance, "finds"] if is_by_area else [chance, "findable"]
        case Priority.WATCH_AT_RISK:
            ranked, chance = results.forecast.highest_risks(len(results.forecast.risk)), "risk"
            columns = ["hosts", "cases", "expected", chance] if is_by_area else [chance]
            if outbreak.flocks is not None:  # An empty farm can be at risk once it is restocked.
                ranked = ranked[ranked["id"].isin(outbreak.ids[outbreak.is_there(results.fit.window.last)])]
        case _:
            return None
    return flagged(ranked[["id", *columns]], chance, results)


def _of_individuals(outbreak: Outbreak, ids: pd.Series, now: int) -> pd.DataFrame:
    """The user's rows for some ids, without their column of ids. A restocked farm has the row of today's flock."""
    who = outbreak.farms.latest_flock(now)[farm_numbers(outbreak, ids)]
    rows = outbreak.covariates.iloc[who].reset_index(drop=True)
    own = rows.loc[:, [not _holds_ids(cells, ids) for _, cells in rows.items()]].dropna(axis=1, how="all")
    if outbreak.location is not None:
        return _with_coordinates(own, outbreak.location.names, outbreak.location.given[who])
    return own if outbreak.positions is None else _with_coordinates(own, ("x", "y"), outbreak.positions[who])


def _holds_ids(cells: pd.Series, ids: pd.Series) -> bool:
    return labels(cells).tolist() == ids.tolist()


def _of_areas(outbreak: Outbreak, hosts: Hosts, ids: pd.Series) -> pd.DataFrame:
    """The columns that the map of hosts gave for some areas, and the coordinates of their centres."""
    areas = pd.Index(hosts.ids).get_indexer(ids)
    is_inside = hosts.area != NO_AREA
    # The listed cases come first, so an area's last host is one that took its values from the map.
    by_area = outbreak.covariates.loc[is_inside, list(hosts.columns)].groupby(hosts.area[is_inside]).last()
    own = by_area.reindex(areas).reset_index(drop=True)
    names = ("x", "y") if outbreak.location is None else outbreak.location.names
    return _with_coordinates(own, names, hosts.given_centres[areas])


def _with_coordinates(own: pd.DataFrame, names: tuple[str, str], coordinates: np.ndarray) -> pd.DataFrame:
    others = own.drop(columns=list(names), errors="ignore")
    return pd.concat([others, pd.DataFrame(coordinates, columns=list(names))], axis=1)
