"""What the page needs in order to show the map."""

from typing import Any, NamedTuple

from cilm.reporting.page.map.data import map_data
from cilm.reporting.results import Results

SCRIPTS = ("map/map.js",)


class PageMap(NamedTuple):
    """What `map.html.jinja` lays out."""

    data: dict[str, Any]

    @property
    def places(self) -> dict[str, int]:
        """The number by which the scripts know each individual or area that is drawn, by its id."""
        names = [*self.data["ids"], *self.data.get("areas", {}).get("ids", [])]
        return {name: place for place, name in enumerate(names)}


def page_map(results: Results) -> PageMap | None:
    """The map, or None if there are no positions."""
    data = map_data(results)
    return None if data is None else PageMap(data)
