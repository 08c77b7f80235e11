"""The `app` command."""

from importlib.util import find_spec
from pathlib import Path

from cilm.runtime.errors import InputError

_LIBRARIES = ("shiny", "tomli_w", "pathvalidate")
"""Those of the extra "app"."""


def app(folder: Path = Path("cilm-project"), /, *, port: int = 0, no_browser: bool = False) -> None:
    """Run `cilm app`, which `openings.py` describes.

    Args:
        folder: The project's folder, for its files, settings and runs. Normally cilm-project.
        port: The port to listen on. Normally any that is free.
        no_browser: Only print the address, and do not open it.
    """
    if not all(map(find_spec, _LIBRARIES)):
        raise InputError(
            'The browser app needs the extra "app".',
            'In the folder that you installed cilm from, run: pip install ".[app]"',
            code="missing-extra",
        )
    from cilm.app.server import serve

    serve(folder, port, open_browser=not no_browser)
