"""The cells or areas that the page's map shades, for an outbreak whose hosts came from a map of counts."""

from typing import Any

import numpy as np
import pandas as pd

from cilm.data.hosts import Hosts
from cilm.evaluation.quantities import case_steps
from cilm.reporting import wording
from cilm.reporting.outlines import Outlines
from cilm.reporting.page.map.coding import Grid, coded, coloured
from cilm.reporting.results import Results
from cilm.runtime.arrays import Floats, Ints
from cilm.text.wording import counted

MOST_SHADED = 10_000
"""The most areas that the map draws."""
_SHADES = 9
"""Of grey, for the density of hosts."""


class AreaLayers:
    """The areas that are drawn, with their figures."""

    def __init__(self, results: Results, hosts: Hosts) -> None:
        self._results, self._hosts = results, hosts
        risk = results.forecast.risk
        undetected = pd.DataFrame(0.0, risk.index, ["expected", "infected_now"])
        if results.undetected is not None:
            undetected = results.undetected.individuals.set_index("id").loc[risk["id"]]
        figures = [risk["cases"], risk["expected"], undetected["expected"]]
        self._drawn = _choose_drawn(hosts, np.array(figures, float))
        self._risk, self._undetected = risk.iloc[self._drawn], undetected.iloc[self._drawn]
        self._outlines = Outlines.of(hosts, self._drawn)

    @property
    def corners(self) -> Floats:
        """All those of the outlines, which the map must span."""
        return np.vstack(self._outlines.corners)

    def data(self, grid: Grid, stops: Floats) -> dict[str, Any]:
        """The entries of `map_data` that are about areas. `stops` are the steps of the slider."""
        risk, undetected, noun = self._risk, self._undetected, self._hosts.areas.noun
        density = np.sqrt(risk["hosts"].to_numpy() / self._hosts.widths[self._drawn] ** 2)
        places = np.searchsorted(self._drawn, self._outlines.area).tolist()
        steps = map(grid.steps, self._outlines.corners)
        areas = {
            "noun": noun,
            "ids": risk["id"].tolist(),
            "centres": grid.columns(self._hosts.centres[self._drawn]),
            "pieces": [[place, *own] for place, own in zip(places, steps, strict=True)],
            "hosts": risk["hosts"].tolist(),
            "density": np.rint(_SHADES * density / (density.max() or 1)).astype(int).tolist(),
            "cases": self._cases(stops),
            "chances": {
                "risk": coded(risk["risk"].to_numpy(), self._results.forecast.describe_chance),
                "undetected": coded(undetected["infected_now"].to_numpy(), wording.chance),
            },
        }
        return {
            "areas": areas,
            "risk": coloured(risk["expected"].to_numpy(), wording.expected_count, are_chances=False),
            "undetected": coloured(
                undetected["expected"].to_numpy(), wording.expected_count, are_chances=False
            ),
        }

    def _cases(self, stops: Floats) -> dict[int, list[list[int]]]:
        """By the place of each drawn area that has cases: each one's stop, and 1 if it has no position of its own."""
        steps, hosts = case_steps(self._results.fit), self._hosts
        who = np.flatnonzero(np.isfinite(steps) & np.isin(hosts.area, self._drawn))
        cases: dict[int, list[list[int]]] = {}
        places, at = np.searchsorted(self._drawn, hosts.area[who]), np.searchsorted(stops, steps[who])
        for place, stop, is_placed in zip(places, at, hosts.is_placed[who], strict=True):
            cases.setdefault(int(place), []).append([int(stop), int(is_placed)])
        return cases

    def words(self, now: str, ahead: str) -> dict[str, str]:
        """The labels that differ from those of a map of individuals."""
        results, noun = self._results, self._hosts.areas.noun
        many = results.outbreak.words.many.capitalize()
        words = {
            "risk": f"New {results.forecast.case_noun}s expected in the {noun}, {ahead}",
            "undetected": f"Undetected infections expected in the {noun}, {now}",
            "hosts": many,
            "density": f"{many}: darker is denser",
        }
        if (self._hosts.is_placed & np.isfinite(case_steps(results.fit))).any():
            words["counts"] = (
                f"Cases with no position are one square at their {noun}'s centre: larger is more"
            )
        return words

    def about_thinning(self) -> str:
        n_areas = len(self._hosts.areas.names)
        if len(self._drawn) == n_areas:
            return ""
        return (
            f"The map draws {len(self._drawn):,} of the {counted(n_areas, self._hosts.areas.noun)}: those with most "
            "cases or risk, and the nearest to them. risk.csv lists all."
        )


def _choose_drawn(hosts: Hosts, figures: Floats) -> Ints:
    """Every area, if they fit. Otherwise the highest in each row of `figures`, and those around them."""
    from scipy.spatial import KDTree

    if figures.shape[1] <= MOST_SHADED:
        return np.arange(figures.shape[1])
    room = MOST_SHADED // (len(figures) + 1)
    highest = [np.argsort(-row, kind="stable")[: min((row > 0).sum(), room)] for row in figures if row.any()]
    first = np.unique(np.concatenate(highest or [np.zeros(1, np.int64)]))
    distances, _ = KDTree(hosts.centres[first]).query(hosts.centres)
    return np.sort(np.argsort(distances, kind="stable")[:MOST_SHADED])
