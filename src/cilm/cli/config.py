"""Options from a TOML file, so that a long command is typed once."""

import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from cyclopts import App

from cilm.options.flag_names import off_flag_of
from cilm.runtime.errors import InputError, unknown
from cilm.runtime.files import as_path


def with_config(app: App, arguments: Sequence[str]) -> list[str]:
    """The command line with `--config FILE` replaced by the file's options. Typed options win."""
    words, path = _without_config(arguments)
    if path is None:
        return words
    flags = {name: flags_of(app, name) for name in app if not name.startswith("-")}
    if not words or words[0] not in flags:
        return words
    typed = {word.partition("=")[0] for word in words}
    typed |= {f"--{key}" for key in flags[words[0]] if off_flag_of(key) in typed}
    typed |= {off_flag_of(key) for key in flags[words[0]] if f"--{key}" in typed}
    for key, value in _options_for(words[0], path, flags).items():
        if f"--{key}" in typed:
            continue
        is_turned_off = value is False and off_flag_of(key).removeprefix("--") in flags[words[0]]
        words += [off_flag_of(key)] if is_turned_off else _as_words(key, value)
    return words


def _without_config(arguments: Sequence[str]) -> tuple[list[str], str | None]:
    """The words of a command line other than `--config FILE`, and that file if there is one."""
    words = []
    for word in arguments:
        words += word.split("=", 1) if word.startswith("--config=") else [word]
    if "--config" not in words:
        return words, None
    place = words.index("--config")
    if place + 1 == len(words):
        raise InputError(
            "--config needs a file, such as --config outbreak.toml.",
            code="missing-value",
            options={"config": None},
        )
    return words[:place] + words[place + 2 :], words[place + 1]


def _options_for(command: str, path: str, flags: Mapping[str, set[str]]) -> dict[str, Any]:
    """What a file gives to one command, given the flags of every command.

    Keys at the top apply to every command that has them, and those in a table such as [fit] to that command.
    """
    shared = _with_hyphens(_read(path))
    own = _with_hyphens(shared[command]) if isinstance(shared.get(command), dict) else {}
    _check_keys(path, shared, known=set(flags).union(*flags.values()))
    _check_keys(path, own, known=flags[command])
    return {key: value for key, value in (shared | own).items() if key in flags[command]}


def _with_hyphens(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key.replace("_", "-"): value for key, value in table.items()}


def _check_keys(path: str, table: Mapping[str, Any], known: set[str]) -> None:
    for key in table:
        if key not in known:
            raise InputError.of(unknown("option", key, sorted(known)).notice.introduced_by(f"In {path}: "))


def flags_of(app: App, command: str) -> set[str]:
    """The flags that a command takes, without their leading hyphens."""
    arguments = app[command].assemble_argument_collection(default_parameter=app.default_parameter)
    names = (name for argument in arguments for name in argument.names)
    return {name.removeprefix("--") for name in names if name.startswith("--")}


def _read(path: str) -> dict[str, Any]:
    try:
        return tomllib.loads(as_path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(
            f"Cannot open the options file {path}: {error.strerror}.", "Check its name.", code="cannot-open"
        ) from error
    except ValueError as error:
        raise InputError(
            f"{path} is not a TOML file: {error}.",
            'Save it as UTF-8, with lines such as latent = 5 and x = "east".',
            code="not-toml",
        ) from error


def _as_settings(measure: Any) -> str:
    """A measure as its flag takes it, from text or from a table such as [[response]]."""
    if not isinstance(measure, dict):
        return str(measure)
    settings = []
    for name, value in measure.items():
        quote = "'" if '"' in str(value) else '"'
        settings.append(f"{name}={quote}{value}{quote}" if "," in str(value) else f"{name}={value}")
    return ",".join(settings)


def _as_words(key: str, value: Any) -> list[str]:
    """The words that give a flag a value from TOML. A list or a table repeats the flag."""
    if isinstance(value, bool):
        return [f"--{key}"] if value else []
    if key == "response":
        return [f"--{key}={_as_settings(each)}" for each in (value if isinstance(value, list) else [value])]
    if isinstance(value, dict):
        return [f"--{key}={name}={item}" for name, item in value.items()]
    if key == "window" and isinstance(value, list):
        value = ":".join(map(str, value))
    return [f"--{key}={item}" for item in (value if isinstance(value, list) else [value])]
