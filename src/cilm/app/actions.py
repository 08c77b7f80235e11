"""All that a user can do. The templates name these methods in `data-action`, and `static/app.js` reports them.

Each takes what the action is about, such as a field's name, and any value that was entered.
"""

import json
from typing import Any

from cilm.app.entries import change_for, option_of
from cilm.app.examples import start_from
from cilm.app.failures import concerns_about
from cilm.app.file_roles import with_role
from cilm.app.layout import home_of
from cilm.app.questions import Screen
from cilm.app.state import Message, PageState
from cilm.app.what_if import name_for, sliders
from cilm.project.scenario import Levers
from cilm.project.settings import Settings
from cilm.project.uploads import too_large
from cilm.runtime.errors import InputError


def perform(state: PageState, action: str, about: str = "", value: Any = "") -> None:
    """Do what the user asked, or show them why it cannot be done."""
    try:
        getattr(Actions(state), action)(about, value)
    except Exception as error:
        state.message.set(Message(concerns=concerns_about(error)))
        state.go_to(state.place().step, "message")
    state.look_at_folder()


class Actions:
    """The actions on one open page."""

    def __init__(self, state: PageState) -> None:
        self.state = state
        self.project = state.project

    # Moving about

    def go(self, step: str, _: Any) -> None:
        if step in tuple(Screen) and step != self.state.place().step:
            self.state.message.set(Message())
            self.state.waiting_to_run.set(None)
            self.state.go_to(Screen(step))

    def show_field(self, option: str, _: Any) -> None:
        self.state.search.set("")
        self.state.layout.update(self.project.settings(), [])  # This page may not have drawn the form yet.
        self.state.go_to(self.state.layout.step_of(option), f"field-{option}")

    def show_fault(self, *_: Any) -> None:
        """Go to the first thing that stops a run."""
        homes = [home_of(fault) for fault in self.state.faults]
        if homes and None not in homes:
            self.show_field(str(homes[0]), "")
        else:
            self.state.go_to(Screen.DATA, "about-the-files")

    def search(self, _: str, words: str) -> None:
        self.state.search.set(words)

    # Files and settings

    def use_example(self, name: str, _: Any) -> None:
        def add_example() -> Message:
            start_from(self.project, name)
            return Message("This outbreak is simulated. Its questions are answered, so you can run it.")

        self.state.bring_in(add_example, "Simulating the outbreak. The first time, that can take a minute…")

    def start_afresh(self, *_: Any) -> None:
        before = self.project.checkpoint()
        self.project.start_afresh()
        self.state.message.set(
            Message("The answers are cleared. Earlier files and runs are kept.", undo=before)
        )
        self.state.go_to(Screen.DATA)

    def undo(self, *_: Any) -> None:
        if (before := self.state.message().undo) is not None:
            self.project.go_back(before)
        self.state.message.set(Message())

    def refuse_large(self, name: str, _: Any) -> None:
        raise InputError.of(too_large(name).notice.introduced_by("Nothing was added. "))

    def refuse_folder(self, name: str, _: Any) -> None:
        raise InputError(
            f"{name} is a folder, so nothing was added.",
            "Open it, and drop the files that it holds.",
            code="is-folder",
        )

    def give_role(self, file: str, role: str) -> None:
        before = self.project.checkpoint()
        self._change(with_role(before.settings, file, role))
        if not self.project.settings():  # The first screen comes back, and it has no list of files.
            self.state.message.set(Message("No file is in use now.", undo=before))

    def enter(self, field: str, entry: Any) -> None:
        self.state.layout.note_edit(option_of(field))
        self._change(change_for(self.project.settings(), field, entry))

    def remedy(self, _: str, fix: str) -> None:
        self._change(json.loads(fix))

    def _change(self, changes: Settings) -> None:
        self.project.change(changes)
        # The message stays, so that the page does not shift. But to undo its action now would lose this change.
        self.state.message.set(self.state.message()._replace(undo=None))

    # Runs

    def ask_to_run(self, how: str, _: Any) -> None:
        """Run as soon as the last change has been checked. `how` is "update" or "afresh"."""
        self.state.waiting_to_run.set(how)

    def run(self, how: str, _: Any) -> None:
        self.state.waiting_to_run.set(None)
        seen = self.state.preview
        if seen is None or not seen.can_run:
            self.show_fault()
            return
        self.project.start_run(update=how == "update")
        self.state.message.set(Message())
        self.state.go_to(Screen.RESULTS)

    def cancel(self, run: str, _: Any) -> None:
        self.state.run_named(run).cancel()

    # Scenarios

    def choose_measure(self, _: str, measure: str) -> None:
        if (explorer := self.state.explorer.answer) is not None:
            self._set_levers(explorer.levers_for(measure))

    def move(self, lever: str, position: str) -> None:
        explorer, levers = self.state.explorer.answer, self.state.levers
        if explorer is not None and levers is not None:
            self._set_levers(
                levers._replace(**{lever: sliders(explorer, levers)[lever].values[int(position)]})
            )

    def _set_levers(self, levers: Levers) -> None:
        self.state.moved.set({self.state.saved().last_finished: levers})

    def keep_scenario(self, *_: Any) -> None:
        explorer, levers, outcome = self.state.explorer.answer, self.state.levers, self.state.outcome
        if explorer is not None and levers is not None and outcome.is_current and outcome.answer is not None:
            if (
                "controls" not in self.project.settings()
            ):  # One's own scenarios would take the examples' place.
                self.project.change({"controls": explorer.examples})
            self.project.keep_scenario(name_for(explorer, levers), outcome.answer.trial.control)

    def drop_scenario(self, text: str, _: Any) -> None:
        kept = [each for each in self.project.settings().get("controls", []) if each != text]
        self._change({"controls": kept or None})
