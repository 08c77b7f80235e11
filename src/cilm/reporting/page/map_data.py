"""What the page's map draws. All its words are made here, and `map.js` only lays them out."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cilm.attribution.undetected import NOT_FOUND
from cilm.clustering.partition import centroids
from cilm.reporting import wording
from cilm.reporting.page.hidden_findings import chance
from cilm.reporting.plots import style
from cilm.reporting.plots.outbreak_plots import cluster_symbols
from cilm.reporting.plots.points import thinned
from cilm.reporting.quantities import case_steps
from cilm.reporting.results import Results
from cilm.runtime.arrays import Floats, Ints

MOST_DRAWN = 50_000
_MOST_CHARACTERS = 2_500_000  # in all the ids drawn
_GRID = 1e6  # positions are whole numbers up to this, across the map
_MOST_STOPS = 2000  # of the slider
NONE = -1


def map_data(results: Results) -> dict[str, Any] | None:
    """None if there are no positions. A column has an entry for each individual drawn."""
    outbreak, forecast, hidden = results.outbreak, results.forecast, results.has_hidden_times
    if outbreak.positions is None:
        return None
    positions, ids, words = outbreak.coordinates("A map"), pd.Index(outbreak.ids), outbreak.words
    cases, risk, unfound = (
        case_steps(results.fit),
        forecast.risk["risk"].to_numpy(float),
        _unfound(results, ids),
    )
    links = results.attribution.likely_links
    ends = np.array([ids.get_indexer(links[column]) for column in ("source", "id")])
    who = _drawn(outbreak.ids, cases, [risk, unfound], ends)
    place = np.full(len(outbreak), NONE)
    place[who] = np.arange(len(who))
    kept = (place[ends] != NONE).all(axis=0)

    corner, cell = positions.min(axis=0), (np.ptp(positions, axis=0).max() or 1.0) / _GRID
    removals = outbreak.culled if hidden else outbreak.removed
    last = np.fmax.reduce(cases, initial=results.fit.window.last)
    stops = _stops(np.concatenate([cases, removals, [last, results.fit.window.last]]), last)
    given = outbreak.positions if outbreak.location is None else outbreak.location.given
    axes = ("x", "y") if outbreak.location is None else outbreak.location.names
    now, ahead = (
        wording.whole_step(results.fit.window.last, outbreak),
        wording.span(forecast.window, outbreak),
    )

    def on_grid(points: Floats) -> list[list[int]]:
        return np.round((points - corner) / cell).astype(np.int64).T.tolist()

    def at_stops(steps: Floats) -> list[int]:
        return np.where(steps[who] <= last, np.searchsorted(stops, steps[who]), NONE).tolist()

    return {
        "ids": list(map(str, outbreak.ids[who])),
        "places": on_grid(positions[who]),
        "cell": cell,
        "unit": outbreak.distance_unit,
        "axes": list(axes),
        "given": [[float(f"{x:.8g}") for x in axis] for axis in given[who].T],
        "times": [wording.whole_step(int(step), outbreak) for step in stops],
        "now": int(np.searchsorted(stops, results.fit.window.last)),
        "counts": np.searchsorted(np.sort(cases), stops, "right").tolist(),
        "case": at_stops(cases),
        "removed": at_stops(removals),
        "risk": _coded(risk[who], forecast.describe_chance),
        "undetected": _coded(unfound[who], chance),
        "clusters": _clusters(results, who),
        "links": [*place[ends[:, kept]].tolist(), list(map(chance, links["probability"][kept]))],
        "panels": _panels(results, on_grid),
        "thinned": _about_thinning(len(who), results),
        "words": {
            "case": "Found" if hidden else "Infected",
            "count": f"{'found' if hidden else 'infected'} {wording.by(outbreak)}",
            "removed": "Removed" if hidden or outbreak.period is None else "Removed or recovered",
            "other": "Not found to be a case" if hidden else "Not infected",
            "risk": f"Chance of {'a new ' * hidden}infection, {ahead}",
            "undetected": f"Chance of being infected and not found, {now}",
            "one": words.one.capitalize(),
        },
    }


def _unfound(results: Results, ids: pd.Index) -> Floats:
    chances = np.full(len(ids), np.nan)
    if results.undetected is not None:
        table = results.undetected.individuals
        table = table[table["status"] == NOT_FOUND]
        chances[ids.get_indexer(table["id"])] = table["infected_now"]
    return chances


def _drawn(ids: np.ndarray, cases: Floats, chances: list[Floats], ends: Ints) -> Ints:
    """All who fit. Otherwise those that a reader would look for, and a random sample of the rest."""
    everyone = np.arange(len(ids))
    most = min(MOST_DRAWN, int(_MOST_CHARACTERS / np.mean([len(ascii(x)) for x in ids[thinned(everyone)]])))
    if len(ids) <= most:
        return everyone
    highest = [
        np.argsort(-np.nan_to_num(x), kind="stable")[: min(most // 10, (x > 0).sum())] for x in chances
    ]
    linked = ends[:, thinned(np.arange(ends.shape[1]), most // 20)].ravel()
    first = np.unique(
        np.concatenate([*highest, linked, thinned(np.flatnonzero(np.isfinite(cases)), most // 3)])
    )
    return np.union1d(first, thinned(np.setdiff1d(everyone, first), most - len(first)))


def _about_thinning(shown: int, results: Results) -> str:
    if shown == len(results.outbreak):
        return ""
    return (
        f"The map is thinned: it draws {shown:,} of the {results.outbreak.words.counted(len(results.outbreak))}. It "
        "keeps the highest chances, and a random sample of the cases, the links and the rest, so it does not show "
        "their true proportions. risk.csv lists all."
    )


def _stops(events: Floats, last: float) -> Floats:
    """Each step from the first event, or only those with events if that would be too many."""
    steps = np.unique(events[events <= last])
    return np.arange(steps[0], last + 1) if last - steps[0] < _MOST_STOPS else steps


def _coded(chances: Floats, in_words: Callable[[float], str]) -> dict[str, Any] | None:
    """The distinct chances, in rising order, with their words, and which each individual has."""
    if not (chances > 0).any():
        return None
    values = np.unique(chances[chances >= 0])
    labels = np.array(list(map(in_words, values)))
    firsts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
    which = np.where(chances >= 0, np.searchsorted(values[firsts], chances, "right") - 1, NONE)
    return {
        "values": values[firsts].round(6).tolist(),
        "labels": labels[firsts].tolist(),
        "of": which.tolist(),
    }


def _clusters(results: Results, who: Ints) -> dict[str, Any] | None:
    for name, fit in results._used_first.items():
        if (partition := fit.partition) is not None:
            colours, _ = cluster_symbols(centroids(results.outbreak.coordinates("A map"), partition.labels))
            return {
                "title": "Cluster" + f" in model {name!r}" * (len(results.fits) > 1),
                "labels": list(map(str, partition.names)),
                "colours": [style.PALETTE[colour] for colour in colours],
                "of": partition.labels[who].tolist(),
            }
    return None


def _panels(results: Results, on_grid: Callable[[Floats], list[list[int]]]) -> list[Any]:
    """For each separate population: its name, and its left, bottom, right and top."""
    if (populations := results.outbreak.populations) is None:
        return []
    low, high = map(on_grid, populations.extremes(results.outbreak.coordinates("A map")))
    return list(zip(populations.names, *low, *high, strict=True))
