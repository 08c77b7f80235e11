"""What the page's map draws. All its words are made here, and `map.js` only lays them out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cilm.clustering.partition import centroids
from cilm.data.outbreak import Outbreak
from cilm.evaluation.quantities import case_steps
from cilm.evaluation.thinning import thinned
from cilm.reporting import wording
from cilm.reporting.by_farm import farm_numbers, preferring
from cilm.reporting.page.answers.past_risks import caution_on
from cilm.reporting.plots import style
from cilm.reporting.plots.outbreak_plots import cluster_symbols
from cilm.reporting.results import Results
from cilm.runtime.arrays import Floats, Ints

MOST_DRAWN = 50_000
"""The most individuals that the map draws."""
_MOST_CHARACTERS = 2_500_000
"""The most characters in all their ids together."""
_GRID = 1e6
"""To keep the page small, positions are whole numbers, which go up to this across the map."""
_MOST_STOPS = 2000
"""The most steps at which the slider can stop, if it is to stop at every one."""
NONE = -1
"""It stands in a column of places or stops for an individual that has none."""


class _Grid:
    """Turns positions into whole numbers of cells from the map's corner."""

    def __init__(self, positions: Floats) -> None:
        self.corner = positions.min(axis=0)
        self.cell = (np.ptp(positions, axis=0).max() or 1.0) / _GRID

    def columns(self, points: Floats) -> list[list[int]]:
        """The points' x, and their y."""
        return np.round((points - self.corner) / self.cell).astype(np.int64).T.tolist()


def map_data(results: Results) -> dict[str, Any] | None:
    """All that `map.js` needs, or None if there are no positions. A column has an entry for each individual drawn."""
    outbreak = results.outbreak
    if outbreak.positions is None:
        return None
    positions, now = outbreak.coordinates("A map"), results.fit.window.last
    # A farm is drawn once: as its last flock to be a case, or else as that of today.
    cases = case_steps(results.fit)
    flocks = preferring(
        outbreak, preferring(outbreak, outbreak.farms.latest_flock(now), cases > now), cases <= now
    )
    risk = results.forecast.risk["risk"].to_numpy(float)
    undetected = _chance_undetected(results)
    links = results.attribution.likely_links
    link_ends = np.array([farm_numbers(outbreak, links[end]) for end in ("source", "id")])
    farms = _choose_drawn(outbreak.ids[flocks], cases[flocks], [risk, undetected], link_ends)
    who = flocks[farms]
    grid = _Grid(positions)
    return {
        "ids": list(map(str, outbreak.ids[who])),
        "places": grid.columns(positions[who]),
        "cell": grid.cell,
        **_own_coordinates(outbreak, who),
        **_timeline(results, who),
        "risk": _coded(risk[farms], results.forecast.describe_chance),
        "undetected": _coded(undetected[farms], wording.chance),
        "clusters": _clusters(results, who),
        "links": _links(link_ends, links["probability"].to_numpy(), farms, len(flocks)),
        "empty": _empty(outbreak, now, farms),
        "panels": _panels(outbreak, grid),
        "thinned": _about_thinning(len(who), outbreak),
        "caution": " ".join(caution_on(np.append(risk, undetected), results)),
        "words": _words(results),
    }


def _empty(outbreak: Outbreak, now: int, farms: Ints) -> list[int]:
    """Under clean restocking, the places among the drawn `farms` of those that have no stock now."""
    if outbreak.flocks is None:
        return []
    return np.flatnonzero(~outbreak.farms.any(outbreak.is_there(now))[farms]).tolist()


def _own_coordinates(outbreak: Outbreak, who: Ints) -> dict[str, Any]:
    """The positions as the user gave them, for the tooltip."""
    if outbreak.location is None:
        assert outbreak.positions is not None
        axes, given = ["x", "y"], outbreak.positions
    else:
        axes, given = list(outbreak.location.names), outbreak.location.given
    rounded = [[float(f"{value:.8g}") for value in column] for column in given[who].T]
    return {"unit": outbreak.distance_unit, "axes": axes, "given": rounded}


def _timeline(results: Results, who: Ints) -> dict[str, Any]:
    """The slider's stops, the cases so far at each, and the stops at which individuals became cases or were removed."""
    outbreak, now = results.outbreak, results.fit.window.last
    cases = case_steps(results.fit)
    removals = outbreak.culled if results.has_hidden_times else outbreak.removed
    last = np.fmax.reduce(cases, initial=now)
    stops = _stops(np.concatenate([cases, removals, [last, now]]), last)

    def at_stops(steps: Floats) -> list[int]:
        return np.where(steps <= last, np.searchsorted(stops, steps), NONE).tolist()

    return {
        "times": [wording.whole_step(int(step), outbreak) for step in stops],
        "now": int(np.searchsorted(stops, now)),
        "counts": np.searchsorted(np.sort(cases), stops, "right").tolist(),
        "case": at_stops(cases[who]),
        "removed": at_stops(removals[who]),
    }


def _stops(events: Floats, last: float) -> Floats:
    """Each step from the first event, or only those with events if that would be too many."""
    steps = np.unique(events[events <= last])
    return np.arange(steps[0], last + 1) if last - steps[0] < _MOST_STOPS else steps


def _words(results: Results) -> dict[str, str]:
    """The labels of the key and the tooltip."""
    outbreak, hidden = results.outbreak, results.has_hidden_times
    now = wording.whole_step(results.fit.window.last, outbreak)
    ahead = wording.span(results.forecast.window, outbreak)
    case = "found" if hidden else "infected"
    return {
        "case": case.capitalize(),
        "count": f"{case} {wording.by(outbreak)}",
        "removed": "Removed" if hidden or outbreak.period is None else "Removed or recovered",
        "other": "Not found to be a case" if hidden else "Not infected",
        "risk": f"Chance of {'a new infection' if hidden else 'infection'}, {ahead}",
        "undetected": f"Chance of being infected and not found, {now}",
        "empty": f"Empty, {now}",
        "one": outbreak.words.one.capitalize(),
    }


def _chance_undetected(results: Results) -> Floats:
    """Each farm's chance of being infected now. It is NaN for the found and the removed, and with known times."""
    chances = np.full(results.outbreak.farms.size, np.nan)
    if results.undetected is not None:
        table = results.undetected.individuals
        chances[farm_numbers(results.outbreak, table["id"])] = table["infected_now"]
    return chances


def _choose_drawn(ids: np.ndarray, cases: Floats, chances: list[Floats], link_ends: Ints) -> Ints:
    """Everyone, if they fit. Otherwise those that a reader would look for, and a random sample of the rest.

    Of the room, a tenth can go to the highest in each of the `chances`, a tenth to links and a third to cases.
    """
    everyone = np.arange(len(ids))
    length_of_id = np.mean([len(ascii(name)) for name in ids[thinned(everyone)]])
    most = min(MOST_DRAWN, int(_MOST_CHARACTERS / length_of_id))
    if len(ids) <= most:
        return everyone
    wanted = []
    for chance in chances:
        highest_first = np.argsort(-np.nan_to_num(chance), kind="stable")
        wanted.append(highest_first[: min(most // 10, (chance > 0).sum())])
    some_links = thinned(np.arange(link_ends.shape[1]), most // 20)
    wanted.append(link_ends[:, some_links].ravel())
    wanted.append(thinned(np.flatnonzero(np.isfinite(cases)), most // 3))
    first = np.unique(np.concatenate(wanted))
    return np.union1d(first, thinned(np.setdiff1d(everyone, first), most - len(first)))


def _about_thinning(n_drawn: int, outbreak: Outbreak) -> str:
    if n_drawn == outbreak.farms.size:
        return ""
    return (
        f"The map is thinned: it draws {n_drawn:,} of the {outbreak.words.counted(outbreak.farms.size)}. It "
        "keeps the highest chances, and a random sample of the cases, the links and the rest, so it does not show "
        "their true proportions. risk.csv lists all."
    )


def _links(ends: Ints, probabilities: Floats, who: Ints, n_individuals: int) -> list[list[Any]]:
    """Three columns, for the links whose ends are both drawn: the source's place, the case's, and the chance."""
    place = np.full(n_individuals, NONE)
    place[who] = np.arange(len(who))
    is_drawn = (place[ends] != NONE).all(axis=0)
    sources, cases = place[ends[:, is_drawn]].tolist()
    return [sources, cases, list(map(wording.chance, probabilities[is_drawn]))]


def _coded(chances: Floats, in_words: Callable[[float], str]) -> dict[str, Any] | None:
    """The chances that read differently, in rising order, with their words, and which each individual has.

    It is None if no chance is above zero, and the map then has no such layer.
    """
    if not (chances > 0).any():
        return None
    values = np.unique(chances[chances >= 0])
    labels = np.array(list(map(in_words, values)))
    starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
    which = np.where(chances >= 0, np.searchsorted(values[starts], chances, "right") - 1, NONE)
    return {
        "values": values[starts].round(6).tolist(),
        "labels": labels[starts].tolist(),
        "of": which.tolist(),
    }


def _clusters(results: Results, who: Ints) -> dict[str, Any] | None:
    """The layer of clusters, from the first fit that has any."""
    for name, fit in results.models.used_first.items():
        if (partition := fit.partition) is not None:
            colours, _ = cluster_symbols(centroids(results.outbreak.coordinates("A map"), partition.labels))
            return {
                "title": f"Cluster in model {name!r}" if len(results.fits) > 1 else "Cluster",
                "labels": list(map(str, partition.names)),
                "colours": [style.PALETTE[colour] for colour in colours],
                "of": partition.labels[who].tolist(),
            }
    return None


def _panels(outbreak: Outbreak, grid: _Grid) -> list[Any]:
    """For each separate population: its name, and its left, bottom, right and top."""
    if (populations := outbreak.populations) is None:
        return []
    low, high = populations.extremes(outbreak.coordinates("A map"))
    return list(zip(populations.names, *grid.columns(low), *grid.columns(high), strict=True))
