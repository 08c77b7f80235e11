"""What the page needs in order to show the map."""

from typing import Any, NamedTuple

from cilm.reporting.page.map.data import map_data, names_drawn
from cilm.reporting.results import Results

SCRIPTS = tuple(f"map/{name}.js" for name in ("data", "view", "drawing", "key", "tooltip", "controls"))
"""The parts of the map's one script. Each uses only those before it."""
_COLOURINGS = {"undetected": "Not yet found", "risk": "At risk next", "clusters": "Clusters"}


class PageMap(NamedTuple):
    """What `map.html.jinja` lays out."""

    data: dict[str, Any]

    @property
    def places(self) -> dict[str, int]:
        """The number by which the scripts know each individual or area that is drawn, by its id."""
        return {name: place for place, name in enumerate(names_drawn(self.data))}

    @property
    def colourings(self) -> dict[str, str]:
        """The label of each layer by which this map can be coloured. It opens with the first."""
        return {name: label for name, label in _COLOURINGS.items() if self.data[name]}


def page_map(results: Results) -> PageMap | None:
    """The map, or None if there are no positions."""
    data = map_data(results)
    return None if data is None else PageMap(data)
