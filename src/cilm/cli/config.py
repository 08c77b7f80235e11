"""Options from a TOML file, so that a long command is typed once."""

import tomllib
from collections.abc import Sequence
from typing import Any

from cyclopts import App

from cilm.runtime.errors import InputError, unknown
from cilm.runtime.files import as_path


def with_config(app: App, arguments: Sequence[str]) -> list[str]:
    """The command line with `--config FILE` replaced by the file's options. Typed options win.

    Keys at the top apply to every command that has them, and those in a table such as [fit] to that command.
    """
    words = [
        w for word in arguments for w in (word.split("=", 1) if word.startswith("--config=") else [word])
    ]
    if "--config" not in words:
        return words
    place = words.index("--config")
    if place + 1 == len(words):
        raise InputError("--config needs a file, such as --config outbreak.toml.")
    path = words[place + 1]
    del words[place : place + 2]
    flags = {name: flags_of(app, name) for name in app if not name.startswith("-")}
    if not words or words[0] not in flags:
        return words

    options = {key.replace("_", "-"): value for key, value in _read(path).items()}
    own = options.get(words[0], {})
    own = {key.replace("_", "-"): value for key, value in own.items()} if isinstance(own, dict) else {}
    for keys, known in ((options, {*flags}.union(*flags.values())), (own, flags[words[0]])):
        for key in keys.keys() - known:
            raise InputError(f"In {path}: {unknown('option', key, sorted(known))}")
    typed = {word.partition("=")[0] for word in words}
    for key, value in (options | own).items():
        if key in flags[words[0]] and f"--{key}" not in typed:
            words += _as_words(key, value)
    return words


def flags_of(app: App, command: str) -> set[str]:
    """Without their leading hyphens."""
    arguments = app[command].assemble_argument_collection(default_parameter=app.default_parameter)
    names = (name for argument in arguments for name in argument.names)
    return {name.removeprefix("--") for name in names if name.startswith("--")}


def _read(path: str) -> dict[str, Any]:
    try:
        return tomllib.loads(as_path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot open the options file {path}: {error.strerror}. Check its name.") from error
    except ValueError as error:
        raise InputError(
            f'{path} is not a TOML file: {error}. Save it as UTF-8, with lines such as latent = 5 and x = "east".'
        ) from error


def _as_words(key: str, value: Any) -> list[str]:
    if isinstance(value, bool):
        return [f"--{key}"] * value
    if isinstance(value, dict):
        return [f"--{key}={name}={item}" for name, item in value.items()]
    if key == "window" and isinstance(value, list):
        value = ":".join(map(str, value))
    return [f"--{key}={item}" for item in (value if isinstance(value, list) else [value])]
