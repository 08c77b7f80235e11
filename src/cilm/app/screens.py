"""The Shiny app: its page, and the wiring of each visit to it.

The server renders the whole screen (`rendering.py`) from the page's state (`state.py`), whenever that changes.
The browser patches in what differs, and reports what the user does (`actions.py`).
"""

from pathlib import Path

from shiny import App, Inputs, Outputs, Session, reactive, ui
from shiny.render.renderer import Renderer

from cilm.app.actions import perform
from cilm.app.dropping import add_drop
from cilm.app.questions import Screen
from cilm.app.rendering import draw_frame, draw_screen
from cilm.app.state import PageState
from cilm.project.folder import Project

_STATIC = Path(__file__).resolve().parent / "static"


class _Patched(Renderer[str]):
    """An output of HTML, for the binding in `static/app.js`."""

    async def transform(self, value: str) -> str:
        return value


def make_app(project: Project) -> App:
    """The app for one project."""

    def visit(input: Inputs, output: Outputs, session: Session) -> None:
        with reactive.isolate():
            in_address = session.clientdata.url_hash_initial().removeprefix("#")
        state = PageState(project, Screen(in_address) if in_address in tuple(Screen) else None)

        @_Patched
        def screen() -> str:
            return draw_screen(state)

        @reactive.effect
        @reactive.event(input.action)
        def act() -> None:
            perform(state, **input.action())

        @reactive.effect
        @reactive.event(input.files)
        def take_files() -> None:
            uploads = [(each["name"], Path(each["datapath"])) for each in input.files()]
            state.bring_in(lambda: add_drop(project, uploads), "Reading your files…")

        @reactive.effect
        def run_once_checked() -> None:
            if (how := state.waiting_to_run()) and state.is_checked:
                with reactive.isolate():
                    perform(state, "run", how)

    return App(ui.page_html(draw_frame()), visit, static_assets={"/static": _STATIC})
