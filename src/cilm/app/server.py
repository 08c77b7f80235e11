"""Serving a project to a browser on the same machine."""

import asyncio
import os
import secrets
import socket
import threading
import time
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.types import ASGIApp

from cilm.app.guard import LOOPBACK, Guard
from cilm.project.confinement import inside
from cilm.project.folder import Project
from cilm.project.runs import REPORT, RESULTS, RUNS
from cilm.project.scratch import keeping_temporary_files
from cilm.runtime.errors import InputError, whole_number
from cilm.runtime.files import PathLike
from cilm.runtime.progress import say

Screens = Callable[[Project], ASGIApp]
"""Makes the pages of a project."""
_SECONDS_TO_CLOSE = 2
"""How long the server waits for open connections, once it is told to stop."""


def serve(folder: PathLike, port: int = 0, open_browser: bool = True) -> None:
    """Serve the app until Ctrl-C, and print its address. Port 0 stands for any that is free."""
    with running(folder, port) as address:
        say(
            f"The project is in {os.path.realpath(folder)}. Open this address, and press Ctrl-C here to stop."
        )
        print(address, flush=True)
        if open_browser:
            webbrowser.open(address)
        while True:
            time.sleep(60)  # On Windows, Ctrl-C interrupts a sleep, and not a wait for a thread.


@contextmanager
def running(folder: PathLike, port: int = 0, screens: Screens | None = None) -> Iterator[str]:
    """Serve a project from another thread while the block runs, and give its address."""
    from cilm.app.screens import make_app

    with _listen(port) as listener:
        project = Project(folder, takes_any_file=False)
        project.settings()  # A damaged file is best explained now, in the terminal.
        port, secret = listener.getsockname()[1], secrets.token_urlsafe(24)
        with keeping_temporary_files(project):
            routes = [_files_of_runs(project), Mount("", (screens or make_app)(project))]
            config = uvicorn.Config(
                Guard(Starlette(routes=[Mount(f"/{secret}", routes=routes)]), port, secret),
                lifespan="off",
                log_config=None,
                access_log=False,  # It would repeat the secret.
                proxy_headers=False,
                timeout_graceful_shutdown=_SECONDS_TO_CLOSE,
            )
            server = uvicorn.Server(config)
            serving = asyncio.run_coroutine_threadsafe(server.serve([listener]), _event_loop())
            try:
                yield f"http://{LOOPBACK}:{port}/{secret}/"
            finally:
                server.should_exit = True
                serving.result()


@cache
def _event_loop() -> asyncio.AbstractEventLoop:
    """The loop of every server in this process. Shiny has one lock for all its apps, which works in only one loop."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return loop


def _listen(port: int) -> socket.socket:
    """A socket that only this machine can reach."""
    try:
        return socket.create_server((LOOPBACK, whole_number("--port", port, 0, 65535)))
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {port}: another program is using it, or it is reserved.",
            "Give another --port, or leave it out to take any that is free.",
            code="port-taken",
            options={"port": None},
        ) from error


def _files_of_runs(project: Project) -> Route:
    """The route that shows each run's report, and offers its other files to be saved."""

    def send_file(request: Request) -> Response:
        run = next((each for each in project.runs() if each.name == request.path_params["run"]), None)
        name = request.path_params["name"]
        try:
            path = None if run is None else inside(run.folder, name)
        except InputError:
            path = None
        if path is None or not os.path.isfile(path):  # noqa: PTH113 (Path's own raises on a name that is too long)
            return PlainTextResponse("That run has no such file.", 404)
        if name == f"{RESULTS}/{REPORT}":
            return FileResponse(path, media_type="text/html")
        # A user's own file must never be shown as a page, which would have the app's rights.
        return FileResponse(path, media_type="application/octet-stream", filename=path.name)

    return Route(f"/{RUNS}/{{run}}/{{name:path}}", send_file)
