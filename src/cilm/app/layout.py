"""Where each option is shown, and so where each concern is.

An option that the app does not ask about is brought out from under "More settings" once it has a value or a concern.
It then stays out, and one that the user has edited under that heading stays there, so that no field moves in use.
"""

from collections.abc import Iterable, Sequence

from cilm.app.entries import option_of
from cilm.app.file_roles import NETWORKS, roles
from cilm.app.questions import ABOUT_FILE, ASKED, Screen
from cilm.options.declaration import options_of
from cilm.options.reading import ReadingOptions
from cilm.project.concerns import Concern
from cilm.project.settings import OPTIONS, Settings

_READING = {each.name for each in options_of(ReadingOptions)}


def home_of(concern: Concern) -> str | None:
    """The option beside which a concern is shown. It is None for one about the files as a whole."""
    return next((name for name in concern.options if has_field(name)), None)


def fields_to_choose(concern: Concern) -> list[str]:
    """The options of a concern that none of its buttons sets, as only the user can choose their values."""
    set_by_buttons = {name for fix in concern.fixes for name in fix.changes}
    return [name for name in concern.options if has_field(name) and name not in set_by_buttons]


def has_field(option: str) -> bool:
    """Whether the form has a field for an option. Those that name a file are set in the list of files instead."""
    return option in OPTIONS and (option == NETWORKS or option not in roles())


class Layout:
    """The places of the options, for one open page."""

    def __init__(self) -> None:
        self._asked: dict[str, Screen] = {}
        self._brought_out: list[str] = []
        self._edited_under_more: set[str] = set()

    def update(self, settings: Settings, concerns: Iterable[Concern]) -> None:
        """Take account of the project as it now is."""
        self._asked = {"response": Screen.QUESTIONS}
        for step, sections in ASKED.items():
            self._asked |= {option_of(field): step for section in sections for field in section.fields}
        for role, fields in ABOUT_FILE.items():
            if role in settings:
                self._asked |= dict.fromkeys(fields, Screen.DATA)

        # Networks are in the list of files already, and the seed is one that the first run chose.
        with_values = [name for name in settings if name not in (NETWORKS, "seed")]
        for name in (*with_values, *filter(None, map(home_of, concerns))):
            if name in self.under_more(OPTIONS) and name not in self._edited_under_more:
                self._brought_out.append(name)

    def note_edit(self, option: str) -> None:
        """Keep an option that the user is editing where it is."""
        if self.under_more([option]):
            self._edited_under_more.add(option)

    def brought_out(self, step: Screen) -> list[str]:
        """The options that have come out onto a step."""
        return [name for name in self._brought_out if name not in self._asked and self.step_of(name) is step]

    def under_more(self, options: Iterable[str]) -> Sequence[str]:
        """Those of some options that are under "More settings"."""
        elsewhere = {*self._asked, *self._brought_out}
        return [name for name in options if has_field(name) and name not in elsewhere]

    def step_of(self, option: str | None) -> Screen:
        """The step that shows an option, or that shows the files for None."""
        if option is None or not has_field(option) or (option in self._brought_out and option in _READING):
            return Screen.DATA
        return self._asked.get(option, Screen.QUESTIONS)
