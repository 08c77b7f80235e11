"""What the page's map draws. All its words are made here, and its scripts only lay them out."""

from itertools import takewhile
from typing import Any

import numpy as np

from cilm.clustering.partition import centroids
from cilm.data.hosts import Hosts
from cilm.data.outbreak import Outbreak
from cilm.evaluation.quantities import case_steps
from cilm.evaluation.thinning import thinned
from cilm.reporting import wording
from cilm.reporting.by_farm import farm_numbers, preferring
from cilm.reporting.page.answers import areas
from cilm.reporting.page.answers.past_risks import caution_on
from cilm.reporting.page.map.areas import AreaLayers
from cilm.reporting.page.map.coding import NONE, Grid, coloured
from cilm.reporting.page.visits.ranking import first_visits
from cilm.reporting.plots import style
from cilm.reporting.plots.outbreak_plots import cluster_symbols
from cilm.reporting.results import Results
from cilm.runtime.arrays import Floats, Ints

MOST_DRAWN = 50_000
"""The most individuals that the map draws."""
_MOST_CHARACTERS = 2_500_000
"""The most characters in all their ids together."""
_MOST_STOPS = 2000
"""The most steps at which the slider can stop, if it is to stop at every one."""
_MOST_NUMBERED = 10
"""How many from the top of the list of visits have their numbers on the map."""
_FEWEST_IN_VIEW = 100
"""The map opens on a square with room for about so many individuals or areas, however small the outbreak is."""


def map_data(results: Results) -> dict[str, Any] | None:
    """All that the scripts need, or None if there are no positions. A column has an entry for each individual drawn."""
    outbreak = results.outbreak
    if outbreak.positions is None:
        return None
    data = _with_individuals(results) if outbreak.hosts is None else _with_areas(results, outbreak.hosts)
    places = {name: place for place, name in enumerate(names_drawn(data))}
    # The numbers are ranks, so they stop at the first who is not drawn.
    visits = [places[name] for name in takewhile(places.__contains__, first_visits(results)[:_MOST_NUMBERED])]
    return data | {"visits": visits, "outbreak": _box_around_outbreak(data, visits)}


def names_drawn(data: dict[str, Any]) -> list[str]:
    """The ids of the individuals on a map, and then those of its areas. The scripts number them in this order."""
    return [*data["ids"], *data.get("areas", {}).get("ids", [])]


def _box_around_outbreak(data: dict[str, Any], visits: list[int]) -> list[int]:
    """The left, bottom, right and top of the opening view, which holds every case so far and the numbered visits."""
    areas = data.get("areas", {"centres": [[], []], "cases": {}})
    points = np.hstack([data["places"], areas["centres"]]).T
    cases = [place for place, stop in enumerate(data["case"]) if NONE < stop <= data["now"]]
    for area, own in areas["cases"].items():
        if any(stop <= data["now"] for stop, _ in own):
            cases.append(len(data["ids"]) + area)
    shown = points[[*cases, *visits]] if cases or visits else points
    low, high = shown.min(axis=0), shown.max(axis=0)
    middle = (low + high) / 2
    reach = np.sort(np.abs(points - middle).max(axis=1))[:_FEWEST_IN_VIEW][-1]
    corners = [np.minimum(low, middle - reach), np.maximum(high, middle + reach)]
    return np.clip(corners, 0, data["extent"]).round().astype(int).ravel().tolist()


def _with_individuals(results: Results) -> dict[str, Any]:
    """The map of a population that is listed one by one."""
    outbreak = results.outbreak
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
    grid = Grid(positions)
    return {
        **_points(results, who, grid),
        "risk": coloured(risk[farms], results.forecast.describe_chance, are_chances=True),
        "undetected": coloured(undetected[farms], wording.chance, are_chances=True),
        "links": _links(link_ends, links["probability"].to_numpy(), farms, len(flocks)),
        "empty": _empty(outbreak, now, farms),
        "panels": _panels(outbreak, grid),
        "thinned": _about_thinning(len(who), outbreak),
        "caution": " ".join(caution_on(np.append(risk, undetected), results)),
        "words": _words(results),
    }


def _with_areas(results: Results, hosts: Hosts) -> dict[str, Any]:
    """The map where hosts are counted by area. Its only points are the cases that have positions of their own."""
    outbreak, layers = results.outbreak, AreaLayers(results, hosts)
    cases = np.flatnonzero(~hosts.is_placed & np.isfinite(case_steps(results.fit)))
    who = np.sort(thinned(cases, MOST_DRAWN))
    grid = Grid(np.vstack([outbreak.coordinates("A map")[who], layers.corners]))
    links = results.attribution.likely_links.dropna(subset="distance")
    link_ends = np.array([farm_numbers(outbreak, links[end]) for end in ("source", "id")])
    sampled = "" if len(who) == len(cases) else f"It marks a random {len(who):,} of the {len(cases):,} cases."
    return {
        **_points(results, who, grid),
        **layers.data(grid, _stops(results)),
        "links": _links(link_ends, links["probability"].to_numpy(), who, len(outbreak)),
        "empty": [],
        "panels": [],
        "caution": " ".join(areas.caution(results)),
        "thinned": f"{layers.about_thinning()} {sampled}".strip(),
        "words": _words(results) | layers.words(*_now_and_ahead(results)),
    }


def _points(results: Results, who: Ints, grid: Grid) -> dict[str, Any]:
    """Who is drawn as a point, where, and what happened to each."""
    outbreak = results.outbreak
    return {
        "ids": list(map(str, outbreak.ids[who])),
        "places": grid.columns(outbreak.coordinates("A map")[who]),
        "cell": grid.cell,
        "extent": grid.extent,
        "boundaries": list(map(grid.steps, results.boundaries)),
        **_own_coordinates(outbreak, who),
        **_timeline(results, who),
        "clusters": _clusters(results, who),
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
    stops = _stops(results)

    def at_stops(steps: Floats) -> list[int]:
        return np.where(steps <= stops[-1], np.searchsorted(stops, steps), NONE).tolist()

    return {
        "times": [wording.whole_step(int(step), outbreak) for step in stops],
        "now": int(np.searchsorted(stops, now)),
        "counts": np.searchsorted(np.sort(cases), stops, "right").tolist(),
        "case": at_stops(cases[who]),
        "removed": at_stops(_removals(results)[who]),
    }


def _removals(results: Results) -> Floats:
    return results.outbreak.culled if results.has_hidden_times else results.outbreak.removed


def _stops(results: Results) -> Floats:
    """Each step from the first event, or only those with events if that would be too many."""
    cases, now = case_steps(results.fit), results.fit.window.last
    last = np.fmax.reduce(cases, initial=now)
    events = np.concatenate([cases, _removals(results), [last, now]])
    steps = np.unique(events[events <= last])
    return np.arange(steps[0], last + 1) if last - steps[0] < _MOST_STOPS else steps


def _now_and_ahead(results: Results) -> tuple[str, str]:
    """The window's last step, and the forecast's steps, in words."""
    outbreak = results.outbreak
    return wording.whole_step(results.fit.window.last, outbreak), wording.span(
        results.forecast.window, outbreak
    )


def _words(results: Results) -> dict[str, str]:
    """The labels of the key and the tooltip."""
    outbreak, hidden = results.outbreak, results.has_hidden_times
    now, ahead = _now_and_ahead(results)
    case = "found" if hidden else "infected"
    return {
        "case": case.capitalize(),
        "count": f"{case} {wording.by(outbreak)}",
        "removed": "Removed" if hidden or outbreak.period is None else "Removed or recovered",
        "visits": "Place on the list",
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


def _panels(outbreak: Outbreak, grid: Grid) -> list[Any]:
    """For each separate population: its name, and its left, bottom, right and top."""
    if (populations := outbreak.populations) is None:
        return []
    low, high = populations.extremes(outbreak.coordinates("A map"))
    return list(zip(populations.names, *grid.columns(low), *grid.columns(high), strict=True))
