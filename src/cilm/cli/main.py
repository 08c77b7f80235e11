"""The `cilm` command: finding the subcommand, and turning failures into messages."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cyclopts import App, CycloptsError, MissingArgumentError, Parameter

from cilm.cli.config import with_config
from cilm.cli.openings import OPENINGS, opening
from cilm.cli.output import Interrupted
from cilm.runtime.errors import CilmWarning, InputError
from cilm.runtime.files import as_path
from cilm.runtime.progress import say
from cilm.runtime.version import __version__
from cilm.text.shell import to_paste

_MODULES = {"demo": "analyse", "loglik": "fit"}
"""The module of each command that has none of its own name."""
_BAD_INPUT = 2
"""The exit status for input that cannot be used."""
_INTERRUPTED = 130
"""The status that a shell gives to a program that Ctrl-C ended."""
_BROKEN_PIPE = 141
"""The status that a shell gives to a program whose output was closed, as by `head`."""


def make_app() -> App:
    """The parser. To keep help quick, a command is imported only when named, and its libraries only when run."""
    app = App(
        name="cilm",
        help="Fit individual-level models of epidemics in space. Start with: cilm demo",
        help_epilogue="Any command takes --config FILE.toml, a file of its options such as latent = 5. "
        "Warnings and errors end with a code in brackets, to look up under Troubleshooting in the manual.",
        version=__version__,
        default_parameter=Parameter(negative=(), show_default=False),
    )
    for place, name in enumerate(OPENINGS):
        function = f"cilm.cli.{_MODULES.get(name, name)}:{name}"
        app.command(
            function, name=name, help=OPENINGS[name].purpose, sort_key=place, help_prologue=opening(name)
        )
    return app


def _explain(error: CycloptsError, app: App) -> str:
    """The message for a command line that cannot be parsed.

    A missing value is named with its help. But with words left over, the parser's own guess at a typo is better.
    """
    if isinstance(error, MissingArgumentError) and error.argument and not error.unused_tokens:
        command = app[error.command_chain[0]] if error.command_chain else app
        for argument in command.assemble_argument_collection(parse_docstring=True):
            if argument.name == error.argument.name:
                return f"Give a value for {argument.name}. {argument.parameter.help or ''}".strip()
    return str(error)


def _with_home_expanded(argument: Any) -> Any:
    """A path with ~ as the home folder, since Windows shells do not expand it. Other arguments stay as they are."""
    return as_path(argument) if isinstance(argument, Path) else argument


@contextmanager
def _saying_warnings() -> Iterator[None]:
    """Print each warning from the block once, as a plain sentence with no file or line. Ours end with their codes."""
    said: set[str] = set()

    def show(message: Warning | str, *place: Any, **more: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            say(f"Warning: {message.notice.with_code() if isinstance(message, CilmWarning) else message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", CilmWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def _dispatch(app: App, arguments: Sequence[str]) -> None:
    """Parse a command line, and call its command."""
    command, bound, _ = app.parse_args(with_config(app, arguments), exit_on_error=False, print_error=False)
    named = {name: _with_home_expanded(value) for name, value in bound.kwargs.items()}
    command(*map(_with_home_expanded, bound.args), **named)


def run(arguments: Sequence[str]) -> int:
    """Run a command line, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        # Redirected output on Windows has a code page, which lacks most of the world's letters.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    app = make_app()
    try:
        with _saying_warnings():
            _dispatch(app, arguments)
    except Interrupted:
        return _INTERRUPTED
    except CycloptsError as error:
        names_command = bool(arguments) and arguments[0] in OPENINGS
        help_command = f"cilm {arguments[0]} --help" if names_command else "cilm --help"
        say(f"Error: {_explain(error, app)} See: {help_command}")
    except InputError as error:
        codes = ", ".join(fault.code for fault in error.faults)
        say(f"Error: {error} [{codes}]{to_paste(error, arguments)}")
    except MemoryError:
        say("Error: The machine ran out of memory. Use fewer --draws, --threads or clusters, or less data.")
    else:
        return 0
    return _BAD_INPUT


def main() -> None:
    """Run the process's own command line, and exit."""
    # The libraries' objects all stay, so scanning them would only slow start-up.
    gc.set_threshold(1_000_000)
    try:
        status = run(sys.argv[1:])
        sys.stdout.flush()
        gc.freeze()  # so that the collector does not scan them at exit either
    except KeyboardInterrupt:
        say("Stopped.")
        os._exit(_INTERRUPTED)  # a normal exit would wait for threads that are inside compiled code
    except BrokenPipeError:
        os._exit(_BROKEN_PIPE)
    sys.exit(status)
