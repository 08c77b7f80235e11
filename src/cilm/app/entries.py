"""Between what is entered in a field and the project's settings.

Most fields are named for their option. Two options are spread over several fields: the window, as `window.first` and
`window.last`, and the response, as in `response.0.cull_radius` for the ring cull of its first set of measures.
"""

from contextlib import suppress
from typing import Any

from cilm.data.window import window_ends
from cilm.model.control.settings import ESTIMATE
from cilm.options.declaration import Kind
from cilm.project.settings import LISTS, OPTIONS, Settings
from cilm.runtime.errors import InputError
from cilm.text.shell import split_outside

METRES_AS_KM = "metres as km"
"""The choice of unit that stands for both of the settings in `_TO_KILOMETRES`."""
_TO_KILOMETRES = {"scale": 0.001, "distance_unit": "km"}


def option_of(field: str) -> str:
    """The option that a field gives, in whole or in part."""
    return field.partition(".")[0]


def entry_in(settings: Settings, field: str) -> Any:
    """What a field shows. It is None if nothing is set."""
    match field.split("."):
        case ["window", end]:
            return _window(settings)[end]
        case ["response", place, name]:
            return [*measures_in(settings), {}][int(place)].get(name)
        case ["distance_unit"] if _TO_KILOMETRES.items() <= settings.items():
            return METRES_AS_KM
        case _:
            return settings.get(field)


def change_for(settings: Settings, field: str, entry: str | bool | list[str]) -> Settings:
    """The change to the settings when something is entered in a field. Nothing is checked, so nothing is lost."""
    if isinstance(entry, str):
        entry = entry.strip()
    match field.split("."):
        case ["window", end]:
            return {"window": _window_text(**(_window(settings) | {end: str(entry)}))}
        case ["response", place, name]:
            return {"response": _response_with(settings, int(place), name, entry) or None}
        case ["distance_unit"] if entry == METRES_AS_KM:
            return dict(_TO_KILOMETRES)
        case ["distance_unit"] if entry_in(settings, field) == METRES_AS_KM:
            return {"scale": None, field: entry or None}
        case _:
            return {field: _setting(OPTIONS[field].kind, entry)}


def _setting(kind: Kind, entry: str | bool | list[str]) -> Any:
    if kind is Kind.ON_OR_OFF:
        return {"yes": True, "no": False}.get(str(entry))
    if kind in LISTS and isinstance(entry, str):
        entry = [line.strip() for line in entry.splitlines() if line.strip()]
    return entry or None


def _window(settings: Settings) -> dict[str, str]:
    """The window's two ends. Text that cannot be split is shown whole as the first, where it can be corrected."""
    first, last = settings.get("window"), None
    with suppress(InputError):
        first, last = window_ends(first)
    return {"first": str(first or ""), "last": str(last or "")}


def _window_text(first: str, last: str) -> str | None:
    if not first and not last:
        return None
    has_time_of_day = ":" in first + last
    return f"{first}..{last}" if has_time_of_day else f"{first}:{last}"


def measures_in(settings: Settings) -> list[dict[str, str]]:
    """Each set of measures in force, as the text of its settings by name."""
    return [_read_measures(text) for text in settings.get("response", [])]


def _read_measures(text: str) -> dict[str, str]:
    """Read text such as 'cull_radius=1,delay=2'. Unlike `Control.parse`, it keeps values that are wrong."""
    measures = {}
    for item in filter(None, split_outside(text, ",", quotes=True)):
        name, _, value = (part.strip() for part in item.partition("="))
        is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
        measures[name.replace("-", "_")] = value[1:-1] if is_quoted else value
    return measures


def _response_with(settings: Settings, place: int, name: str, entry: str | bool | list[str]) -> list[str]:
    """The response with one setting changed. The place after its last set of measures starts another."""
    response = [*measures_in(settings), {}]
    measures = response[min(place, len(response) - 1)]
    if name == "zone_radius" and entry and not {"zone_radius", "zone_effect"} & set(measures):
        measures["zone_effect"] = ESTIMATE  # A zone needs an effect, and few users know theirs.
    if name == "zone_radius" and not entry and measures.get("zone_effect") == ESTIMATE:
        del measures["zone_effect"]
    measures[name] = "true" if entry is True else str(entry or "")
    texts = (",".join(f"{key}={_quoted(value)}" for key, value in each.items() if value) for each in response)
    kept = list(texts)
    while (
        kept and not kept[-1]
    ):  # An emptied set keeps its place before others, or their fields would shift into it.
        kept.pop()
    return kept


def _quoted(value: str) -> str:
    """A value in quotation marks, if it would otherwise run into the next."""
    if not set(value) & set(",([\"'"):
        return value
    return f"'{value}'" if '"' in value else f'"{value}"'
