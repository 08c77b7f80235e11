"""Options from a TOML file, so that a long command is typed once."""

from collections.abc import Mapping, Sequence
from typing import Any

from cyclopts import App

from cilm.options.flag_names import off_flag_of
from cilm.runtime.errors import InputError, unknown
from cilm.runtime.files import as_path
from cilm.workflows.typed.options_file import (
    MAIN_FILE,
    from_folder,
    read_options_file,
    texts_of,
    with_hyphens,
)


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
    options = _options_for(words[0], path, flags)
    if MAIN_FILE in options:
        options = from_folder(as_path(path).parent, options)
        file = options.pop(MAIN_FILE)
        if _lacks_file(app, words):
            words.insert(1, str(file))
    for key, value in options.items():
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
    taken = {MAIN_FILE, *flags[command]}
    shared = read_options_file(path)
    own = with_hyphens(shared[command]) if isinstance(shared.get(command), dict) else {}
    _check_keys(path, shared, known={MAIN_FILE, *flags}.union(*flags.values()))
    _check_keys(path, own, known=taken)
    return {key: value for key, value in (shared | own).items() if key in taken}


def _check_keys(path: str, table: Mapping[str, Any], known: set[str]) -> None:
    for key in table:
        if key not in known:
            raise InputError.of(unknown("option", key, sorted(known)).notice.introduced_by(f"In {path}: "))


def flags_of(app: App, command: str) -> set[str]:
    """The flags that a command takes, without their leading hyphens."""
    arguments = app[command].assemble_argument_collection(default_parameter=app.default_parameter)
    names = (name for argument in arguments for name in argument.names)
    return {name.removeprefix("--") for name in names if name.startswith("--")}


def _lacks_file(app: App, words: Sequence[str]) -> bool:
    """Whether a command reads a file of individuals, and its line has only flags and their values."""
    arguments = app[words[0]].assemble_argument_collection(default_parameter=app.default_parameter)
    switches = {name for each in arguments if each.is_flag() for name in each.names}
    rest = iter(words[1:])
    for word in rest:
        if not word.startswith("-"):
            return False
        if "=" not in word and word not in switches:
            next(rest, None)  # the next word is its value
    return any(each.field_info.name == MAIN_FILE for each in arguments)


def _as_words(key: str, value: Any) -> list[str]:
    """The words that give a flag a value from TOML."""
    if isinstance(value, bool):
        return [f"--{key}"] if value else []
    return [f"--{key}={text}" for text in texts_of(key, value)]
