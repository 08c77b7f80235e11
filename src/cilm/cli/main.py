"""The `cilm` command: finding the subcommand, and turning failures into messages."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from cyclopts import App, CycloptsError, MissingArgumentError, Parameter

from cilm.cli.config import with_config
from cilm.cli.openings import OPENINGS, opening
from cilm.runtime.errors import CilmWarning, InputError
from cilm.runtime.files import as_path
from cilm.runtime.progress import say
from cilm.runtime.version import __version__
from cilm.text.shell import to_paste

# Each command is the function of that name in its module. They import their libraries when they run.
_MODULES = {"demo": "analyse", "loglik": "fit"}


def make_app() -> App:
    app = App(
        name="cilm",
        help="Fit individual-level models of epidemics in space. Start with: cilm demo",
        help_epilogue="Any command takes --config FILE.toml, a file of its options such as latent = 5.",
        version=__version__,
        default_parameter=Parameter(negative=(), show_default=False),
    )
    for place, name in enumerate(OPENINGS):
        function = getattr(import_module(f"cilm.cli.{_MODULES.get(name, name)}"), name)
        app.command(function, sort_key=place, help_prologue=opening(name))
    return app


def _explain(error: CycloptsError, app: App) -> str:
    """A missing value is named with its help. With words left over, the parser's guess at a typo is better."""
    if isinstance(error, MissingArgumentError) and error.argument and not error.unused_tokens:
        command = app[error.command_chain[0]] if error.command_chain else app
        for argument in command.assemble_argument_collection(parse_docstring=True):
            if argument.name == error.argument.name:
                return f"Give a value for {argument.name}. {argument.parameter.help or ''}".strip()
    return str(error)


def _at_home(argument: Any) -> Any:
    return as_path(argument) if isinstance(argument, Path) else argument


def run(arguments: Sequence[str]) -> int:
    """Run a command line, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        # Redirected output on Windows has a code page, which lacks most of the world's letters.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    said: set[str] = set()

    def show(message: Warning | str, *place: Any, **more: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            say(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", CilmWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        app = make_app()
        try:
            command, bound, _ = app.parse_args(
                with_config(app, arguments), exit_on_error=False, print_error=False
            )
            command(*map(_at_home, bound.args), **{key: _at_home(x) for key, x in bound.kwargs.items()})
        except CycloptsError as error:
            help_command = " ".join(["cilm", *(a for a in arguments[:1] if a in OPENINGS), "--help"])
            say(f"Error: {_explain(error, app)} See: {help_command}")
            return 2
        except InputError as error:
            say(f"Error: {error}{to_paste(error, arguments)}")
            return 2
        except MemoryError:
            say(
                "Error: The machine ran out of memory. Use fewer --draws, --threads or clusters, or less data."
            )
            return 2
    return 0


def main() -> None:
    # The libraries' objects all stay, so scanning them would only slow start-up.
    gc.set_threshold(1_000_000)
    try:
        status = run(sys.argv[1:])
        sys.stdout.flush()
        gc.freeze()  # and likewise at exit
    except KeyboardInterrupt:
        say("Stopped.")
        os._exit(130)  # a normal exit would wait for threads that are inside compiled code
    except BrokenPipeError:
        os._exit(141)
    sys.exit(status)
