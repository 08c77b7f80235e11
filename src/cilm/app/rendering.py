"""The HTML of each step, from a page's state. The templates escape all text, so a user's names are never markup."""

import json
import re
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from cilm.app import charts, questions, what_if
from cilm.app.examples import OFFERS
from cilm.app.failures import concerns_about
from cilm.app.file_roles import UNUSED, files_in_use, roles
from cilm.app.form import Form
from cilm.app.layout import fields_to_choose
from cilm.app.questions import Screen, Section
from cilm.app.state import PageState
from cilm.model.control.settings import split_name
from cilm.project.folder import MAX_UPLOAD_BYTES
from cilm.project.labels import label_of, without_flags
from cilm.project.preview import TableView
from cilm.project.runs import Run
from cilm.project.settings import Settings
from cilm.project.status import State, Status
from cilm.text.wording import counted

_TITLES = {
    Screen.DATA: "Data",
    Screen.QUESTIONS: "Questions",
    Screen.RESULTS: "Results",
    Screen.WHAT_IF: "What if",
}
_ENDINGS = {
    State.RUNNING: "is under way",
    State.FINISHED: "finished",
    State.FAILED: "could not finish",
    State.CANCELLED: "was cancelled",
    State.INTERRUPTED: "was cut off when the app stopped",
}
_SETTING_OF_RESPONSE = re.compile(r"\b[a-z]+_[a-z]+\b(?!=\d)")
"""Finds a name such as zone_radius in a message, unless it is part of an example to type."""


class FileRow(NamedTuple):
    """A file in the list of files."""

    path: str
    role: str
    table: TableView | None

    @property
    def name(self) -> str:
        return PurePosixPath(self.path).name


class RunRow(NamedTuple):
    """A run in the list of runs."""

    run: Run
    status: Status

    @property
    def number(self) -> int:
        return int(self.run.name)

    @property
    def when(self) -> str:
        return f"{self.status.started:%Y-%m-%d %H:%M}"


def plainly(text: str) -> str:
    """A message of the library's, with the form's labels in place of flags and of the settings of a response."""

    def labelled(found: re.Match[str]) -> str:
        return f"“{questions.MEASURES[found[0]].label}”" if found[0] in questions.MEASURES else found[0]

    return _SETTING_OF_RESPONSE.sub(labelled, without_flags(text))


_templates = Environment(
    loader=PackageLoader("cilm.app"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters |= {"plainly": plainly, "as_json": json.dumps}
_templates.globals |= {
    "charts": charts,
    "questions": questions,
    "titles": _TITLES,
    "endings": _ENDINGS,
    "examples": OFFERS,
    "upload_limit": f"{MAX_UPLOAD_BYTES / 1e6:g} MB",
    "counted": counted,
    "fields_to_choose": fields_to_choose,
    "label_of": label_of,
}


def draw_frame() -> str:
    """The document that every step is drawn into."""
    return _templates.get_template("frame.html.jinja").render(limit=MAX_UPLOAD_BYTES)


def draw_screen(state: PageState) -> str:
    """The step that the user is on. If that cannot be drawn, the page says why and keeps its links to the others."""
    try:
        return _draw_step(state)
    except Exception as error:
        return _templates.get_template("screen.html.jinja").render(state=state, failure=concerns_about(error))


def _draw_step(state: PageState) -> str:
    step, saved = state.place().step, state.saved()
    template: str = step
    if step is Screen.RESULTS:
        parts = _results(state)
    elif step is Screen.WHAT_IF:
        parts = _what_if(state)
    elif saved.settings:
        parts = _inputs(state, step) | (_files(state) if step is Screen.DATA else {})
    else:
        template, parts = "welcome", {}
    return _templates.get_template(f"{template}.html.jinja").render(state=state, failure=(), **parts)


def _inputs(state: PageState, step: Screen) -> dict[str, Any]:
    """What the two steps of the form share."""
    settings, seen = state.saved().settings, state.preview
    state.layout.update(settings, [] if seen is None else seen.concerns)
    return {
        "form": Form(settings, seen, state.layout),
        "brought_out": Section("Other settings", tuple(state.layout.brought_out(step))),
        "map": None
        if seen is None or seen.points is None or seen.points.empty
        else charts.draw_map(seen.points),
        "curve": None if seen is None or seen.curve is None else charts.draw_curve(seen.curve),
    }


def _files(state: PageState) -> dict[str, Any]:
    """The files in use, with the others of the last drop. Older ones that are not in use are listed apart."""
    saved, reading = state.saved(), state.reading.answer
    in_use = files_in_use(saved.settings, saved.files)
    tables = {} if reading is None else reading.tables
    rows = [FileRow(file, in_use.get(file, UNUSED), tables.get(file)) for file in saved.files]
    in_view = {*in_use, *state.last_drop}
    return {
        "files": [row for row in rows if row.path in in_view],
        "earlier_files": [row for row in reversed(rows) if row.path not in in_view],
        "role_choices": roles() | {UNUSED: "Not used"},
    }


def _results(state: PageState) -> dict[str, Any]:
    statuses = state.statuses()
    runs = [RunRow(run, statuses[run.name]) for run in state.project.runs() if run.name in statuses]
    shown = next((row for row in runs if row.run.name == state.saved().last_finished), None)
    return {
        "runs": runs,
        "latest": runs[-1] if runs else None,
        "shown": None if state.is_running() else shown,
        "is_outdated": _is_outdated(state),
    }


def _what_if(state: PageState) -> dict[str, Any]:
    explorer, levers = state.explorer.answer, state.levers
    kept = [text for text in state.saved().settings.get("controls", []) if text != "none"]
    return {
        "levers": levers,
        "sliders": {} if explorer is None or levers is None else what_if.sliders(explorer, levers),
        "kept": {text: split_name(text)[0] or text for text in kept},
        "is_outdated": _is_outdated(state, ignoring="controls"),
    }


def _is_outdated(state: PageState, ignoring: str = "") -> bool:
    """Whether the files or the settings differ from those of the last finished run."""

    def compared(settings: Settings) -> Settings:
        return {name: value for name, value in settings.items() if name not in ("update", ignoring)}

    saved = state.saved()
    if saved.last_finished is None:
        return False
    return compared(saved.settings) != compared(state.run_named(saved.last_finished).settings())
