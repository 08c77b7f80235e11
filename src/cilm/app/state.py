"""What one open page knows: the project as it is on disk, what has been worked out from it, and where the user is.

The project's folder holds all that matters. So a page can be closed at any time, and two can be open at once.
"""

import asyncio
from collections.abc import Callable
from typing import Any, NamedTuple

from shiny import reactive

from cilm.app.background import Background
from cilm.app.failures import concerns_about
from cilm.app.file_roles import files_in_use
from cilm.app.layout import Layout
from cilm.app.questions import Screen
from cilm.app.what_if import Outcome, work_out
from cilm.project.concerns import Concern
from cilm.project.folder import Checkpoint, Project
from cilm.project.preview import Preview, TableView, preview, view_of
from cilm.project.runs import Run
from cilm.project.scenario import Explorer, Levers, explorer_for
from cilm.project.settings import Settings
from cilm.project.status import State, Status
from cilm.runtime.notices import Severity

_SECONDS_BETWEEN_LOOKS = 0.5
_SECONDS_FOR_SLIDER_TO_REST = 0.25


class Message(NamedTuple):
    """What came of the user's last action, if anything need be said."""

    text: str = ""
    concerns: tuple[Concern, ...] = ()
    undo: Checkpoint | None = None
    """What to go back to, if the action replaced some settings."""


class Place(NamedTuple):
    """Where the user is. The browser moves there whenever `jump` has gone up."""

    step: Screen
    element: str = ""
    jump: int = 0


class Saved(NamedTuple):
    """What the project's folder holds."""

    settings: Settings
    files: list[str]
    last_finished: str | None = None
    """The name of the latest run of this outbreak that has results."""
    has_new_data: bool = False


class Reading(NamedTuple):
    """What the library makes of the files."""

    preview: Preview
    tables: dict[str, TableView | None]
    """The first rows of each file that is in use or was just dropped."""


class PageState:
    """The reactive values of one open page. It starts at `step`, or else wherever the project has got to."""

    def __init__(self, project: Project, step: Screen | None) -> None:
        self.project = project
        self.layout = Layout()
        self.last_drop: list[str] = []
        """The files that this page added last, which stay in view even if they are not in use."""
        self.saved = reactive.value(Saved({}, []))
        self.revision = reactive.value(0)
        """It goes up whenever the settings or the files change."""
        self.statuses: reactive.Value[dict[str, Status]] = reactive.value({})
        self.is_running = reactive.value(False)
        """It is apart from `statuses`, so that progress does not redraw the form."""
        self.unreadable: reactive.Value[tuple[Concern, ...]] = reactive.value(())
        """Why the folder cannot be read, as when its settings have been edited into something that is not TOML."""

        self.message = reactive.value(Message())
        self.search = reactive.value("")
        self.moved: reactive.Value[dict[str | None, Levers]] = reactive.value({})
        """Where the user has put the levers of a scenario, by the run that it is tried on."""
        self.waiting_to_run: reactive.Value[str | None] = reactive.value(None)
        """How to run, if Run has been pressed and the last change is still being checked."""

        with reactive.isolate():
            self.look_at_folder()
            self.place = reactive.value(Place(step or (Screen.RESULTS if self.statuses() else Screen.DATA)))

        self.reading: Background[int, Reading] = Background(self._inputs_to_read, self._read)
        self.explorer: Background[str, Explorer] = Background(self._run_to_explore, self._explorer_of)
        self.outcome: Background[tuple[str, Levers], Outcome] = Background(
            self._scenario_to_try, self._try_out, pause=_SECONDS_FOR_SLIDER_TO_REST
        )
        self._tables: dict[str, TableView | None] = {}

        @reactive.effect
        def keep_looking() -> None:
            reactive.invalidate_later(_SECONDS_BETWEEN_LOOKS)
            with reactive.isolate():
                self.look_at_folder()

        self._bringing_in = reactive.ExtendedTask(self._add_files)

        @reactive.effect
        @reactive.event(self._bringing_in.value)
        def show_what_came_in() -> None:
            self.message.set(self._bringing_in.value())
            self.look_at_folder()
            self.revision.set(
                self.revision() + 1
            )  # The last reading may have begun before `last_drop` was known.
            self.go_to(Screen.DATA)

    def bring_in(self, add: Callable[[], Message], meanwhile: str) -> None:
        """Add files to the project in another thread, as that can be slow, and then show them."""
        self.message.set(Message(meanwhile))
        self.waiting_to_run.set(None)
        self._bringing_in(add)

    @property
    def is_bringing_in(self) -> bool:
        return self._bringing_in.status() == "running"

    async def _add_files(self, add: Callable[[], Message]) -> Message:
        try:
            before = self.project.files()
            message = await asyncio.to_thread(add)
            self.last_drop = [file for file in self.project.files() if file not in before]
        except Exception as error:
            return Message(concerns=concerns_about(error))
        return message

    def look_at_folder(self) -> None:
        """Catch up with whatever this page, another page or a run has changed."""
        project = self.project
        try:
            statuses = {run.name: self._status_of(run) for run in project.runs()}
            last = project.last_finished()
            saved = Saved(
                project.settings(), project.files(), last.name if last else None, project.has_new_data()
            )
        except Exception as error:
            _set_if_different(self.unreadable, concerns_about(error))
            return
        if (saved.settings, saved.files) != (self.saved().settings, self.saved().files):
            self.revision.set(self.revision() + 1)
        _set_if_different(self.unreadable, ())
        _set_if_different(self.saved, saved)
        _set_if_different(self.statuses, statuses)
        _set_if_different(self.is_running, any(each.state is State.RUNNING for each in statuses.values()))

    def _status_of(self, run: Run) -> Status:
        """A run's status, which need not be read again once it has ended."""
        known = self.statuses().get(run.name)
        return run.status() if known is None or known.state is State.RUNNING else known

    def go_to(self, step: Screen, element: str = "") -> None:
        """Show a step, and move to its top or to the element that has some id."""
        self.place.set(Place(step, element, self.place().jump + 1))

    def run_named(self, name: str) -> Run:
        return next(run for run in self.project.runs() if run.name == name)

    @property
    def preview(self) -> Preview | None:
        """The last preview, which is stale unless `reading.is_current`."""
        return None if self.reading.answer is None else self.reading.answer.preview

    @property
    def is_checked(self) -> bool:
        """Whether the preview is of the files and settings as they now are."""
        return self.reading.is_current and not self.is_bringing_in

    @property
    def faults(self) -> list[Concern]:
        """What the last preview found that stops a run."""
        concerns = [] if self.preview is None else self.preview.concerns
        return [each for each in concerns if each.severity is Severity.ERROR]

    @property
    def levers(self) -> Levers | None:
        """The scenario that is asked for. It is None until the fit has been opened, and if there is none to try."""
        if not self.explorer.is_current or self.explorer.answer is None:
            return None
        return self.moved().get(self.saved().last_finished, self.explorer.answer.start_values)

    def _inputs_to_read(self) -> int | None:
        is_needed = self.saved().settings and self.place().step in (Screen.DATA, Screen.QUESTIONS)
        return self.revision() if is_needed else None

    def _read(self, revision: int) -> Reading:
        saved = Saved(self.project.settings(), self.project.files())
        seen, in_use = preview(self.project), files_in_use(saved.settings, saved.files)
        as_read = {file: seen.tables[role] for file, role in in_use.items() if role in seen.tables}
        for file in {*in_use, *self.last_drop} - {*as_read, *self._tables}:
            self._tables[file] = view_of(self.project, file)  # A stored file never changes.
        return Reading(seen, self._tables | as_read)

    def _run_to_explore(self) -> str | None:
        return self.saved().last_finished if self.place().step is Screen.WHAT_IF else None

    def _explorer_of(self, run: str) -> Explorer:
        return explorer_for(self.run_named(run))

    def _scenario_to_try(self) -> tuple[str, Levers] | None:
        run, levers = self.saved().last_finished, self.levers
        return None if run is None or levers is None else (run, levers)

    def _try_out(self, scenario: tuple[str, Levers]) -> Outcome:
        run, levers = scenario
        return work_out(self._explorer_of(run), levers)


def _set_if_different(held: reactive.Value[Any], value: Any) -> None:
    """Shiny redraws for any new object, even one that equals the old."""
    if held() != value:
        held.set(value)
