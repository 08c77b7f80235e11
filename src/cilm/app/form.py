"""The form's fields, made from the declarations of the options, the project's settings and its preview."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Any

from cilm.app import questions
from cilm.app.entries import entry_in, measures_in, option_of
from cilm.app.layout import Layout, home_of
from cilm.app.questions import Wording
from cilm.model.control.control import Control
from cilm.options.declaration import Kind, Option
from cilm.project.concerns import Concern
from cilm.project.labels import label_of, without_flags
from cilm.project.preview import Preview
from cilm.project.settings import GROUPS, LISTS, OPTIONS, Settings
from cilm.runtime.notices import Severity
from cilm.text.names import listed
from cilm.workflows.typed.options_file import MAIN_FILE

_TIMES = ("infected", "onset", "detected", "removed", "earliest", "latest", "infector")
_TABLES_WITH_COLUMN = dict.fromkeys(_TIMES, (MAIN_FILE, "cases", "culls")) | {
    "case_id": ("cases",),
    "count": ("hosts", MAIN_FILE),
    **dict.fromkeys(("test_id", "test_time", "test_result"), ("tests",)),
}
"""The tables in which an option's column can be, where that is not just the main one."""
_NO_COLUMN = "none"


class Widget(StrEnum):
    """How a field is filled in."""

    TEXT = "text"
    LINES = "lines"
    MENU = "menu"
    TICK = "tick"
    TICKS = "ticks"


@dataclass(frozen=True)
class Field:
    """All that the page shows of one field."""

    name: str
    wording: Wording
    widget: Widget
    value: Any
    """A bool for a tick, a list for several ticks, and otherwise text."""
    choices: Mapping[str, str] = field(default_factory=dict)
    """The words for each value of a menu or of ticks. For text, its keys are suggestions."""
    concerns: Sequence[Concern] = ()

    @property
    def is_at_fault(self) -> bool:
        return any(each.severity is Severity.ERROR for each in self.concerns)

    @property
    def needs_showing(self) -> bool:
        """Whether a fold that holds it should be open."""
        return bool(self.value or self.concerns)


@dataclass(frozen=True)
class Form:
    """Makes the fields, for one state of the project. `preview` is None until the files have first been read."""

    settings: Settings
    preview: Preview | None
    layout: Layout

    def concerns_at(self, option: str | None) -> list[Concern]:
        """The concerns that are shown beside an option, the gravest first. None gives those about the files."""
        concerns = [] if self.preview is None else self.preview.concerns
        return sorted((each for each in concerns if home_of(each) == option), key=lambda each: -each.severity)

    def fields(self, names: Sequence[str]) -> list[Field]:
        return [self._field(name) for name in names]

    def more(self, search: str) -> Iterator[tuple[str, list[Field]]]:
        """The fields under "More settings" that have some words in their names or their help, by heading."""
        wanted = search.casefold().split()
        for heading, group in GROUPS.items():
            found = [
                each
                for each in self.fields(self.layout.under_more(option.name for option in group))
                if all(
                    word in f"{each.name} {each.wording.label} {each.wording.hint}".casefold()
                    for word in wanted
                )
            ]
            if found:
                yield heading, found

    def measures(self) -> Iterator[tuple[list[Field], list[Field]]]:
        """For each set of measures in force, and for a blank one to add: its main fields, and the rest."""
        allowed = [each.name for each in fields(Control) if each.name not in questions.ONLY_IN_SCENARIOS]
        for place, given in enumerate([*measures_in(self.settings), {}]):
            rest = [name for name in dict.fromkeys([*allowed, *given]) if name not in questions.MAIN_MEASURES]
            yield (
                [self._measure(place, name) for name in questions.MAIN_MEASURES],
                [self._measure(place, name) for name in rest],
            )

    def _measure(self, place: int, setting: str) -> Field:
        name = f"response.{place}.{setting}"
        wording = self._in_own_units(questions.MEASURES.get(setting, Wording(label=setting)))
        entry = entry_in(self.settings, name) or ""
        if setting == "cases_first":
            return Field(name, wording, Widget.TICK, entry.lower() in ("true", "yes", "1"))
        return Field(name, wording, Widget.TEXT, entry, _suggestions(setting))

    def _field(self, name: str) -> Field:
        option = OPTIONS[option_of(name)]
        if name in questions.WORDINGS:
            wording = self._in_own_units(questions.WORDINGS[name])
        else:
            wording = Wording(_help_of(option), example=option.example.strip('"'))
        wording = wording._replace(label=wording.label or label_of(name))
        concerns = [] if name == "window.first" else self.concerns_at(option.name)
        return Field(name, wording, *self._filled_in(option, entry_in(self.settings, name)), concerns)

    def _filled_in(self, option: Option, entry: Any) -> tuple[Widget, Any, Mapping[str, str]]:
        """The widget for an option, with its value and its choices. A value that is no choice is added as one."""
        if option.kind is Kind.SWITCH:
            return Widget.TICK, bool(entry), {}
        if option.kind is Kind.ON_OR_OFF:
            answer = {True: "yes", False: "no"}.get(entry, "")
            return Widget.MENU, answer, {"": "As usual", "yes": "Yes", "no": "No"}
        if option.name in questions.COLUMN_LISTS:
            columns = self._columns_for(option.name)
            ticked = listed(entry, columns)
            spare = [name for name in columns if name not in self._used_columns(option.name)]
            return Widget.TICKS, ticked, {name: name for name in (*spare, *ticked)}
        if option.kind in LISTS:
            return Widget.LINES, "\n".join(entry or []), {}

        text = "" if entry is None else str(entry)
        menu = (
            self._column_menu(option.name) if option.kind is Kind.COLUMN else questions.MENUS.get(option.name)
        )
        if menu is None:
            return Widget.TEXT, text, _suggestions(option.name)
        return Widget.MENU, text, {**menu, text: menu.get(text, text)}

    def _column_menu(self, option: str) -> dict[str, str]:
        given = self.settings.get(option)
        guess = None if given or self.preview is None else self.preview.columns.get(option)
        menu = {"": f"{guess} (guessed)" if guess else "Not chosen"}
        menu |= {name: name for name in self._columns_for(option)}
        if guess or given == _NO_COLUMN:
            menu[_NO_COLUMN] = "No such column"
        return menu

    def _columns_for(self, option: str) -> list[str]:
        tables = {} if self.preview is None else self.preview.tables
        roles = [role for role in _TABLES_WITH_COLUMN.get(option, (MAIN_FILE,)) if role in tables]
        return list(dict.fromkeys(name for role in roles for name in tables[role].columns))

    def _used_columns(self, option: str) -> set[str]:
        """The columns that already stand for a position, an id or a time, and so are not offered as covariates."""
        if self.preview is None or option not in ("candidates", "by"):
            return set()
        return {
            *self.preview.columns.values(),
            *listed(self.settings.get("survey")),
            self.settings.get("status", ""),
        }

    def uses_of_columns(self, role: str) -> dict[str, str]:
        """For the file that has some role, the label of what each of its columns is taken for."""
        found = {} if self.preview is None else self.preview.columns
        return {
            column: label_of(option)
            for option, column in found.items()
            if option == "id" or role in _TABLES_WITH_COLUMN.get(option, (MAIN_FILE,))
        }

    def _in_own_units(self, wording: Wording) -> Wording:
        outbreak = None if self.preview is None else self.preview.outbreak
        step = "day" if outbreak is None else outbreak.calendar.unit
        has_dates = outbreak is None or outbreak.calendar.origin is not None
        units = {
            "step": step,
            "steps": f"{step}s",
            "distance": (outbreak.distance_unit if outbreak is not None else None) or "map units",
            "date": "yyyy-mm-dd" if has_dates else "a time, as in the file",
        }
        return wording._replace(unit=wording.unit.format(**units), example=wording.example.format(**units))


def _help_of(option: Option) -> str:
    words = without_flags(option.help)
    is_ticked = option.name in questions.COLUMN_LISTS
    return f"{words} Give one on each line." if option.kind in LISTS and not is_ticked else words


def _suggestions(name: str) -> dict[str, str]:
    return dict.fromkeys(questions.SUGGESTIONS.get(name, ()), "")
