"""A TOML file of options: reading it, and the text that each of its values stands for."""

import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from cilm.options.catalogue import GROUPS
from cilm.options.declaration import Kind, options_of
from cilm.options.flag_names import key_of
from cilm.runtime.errors import InputError
from cilm.runtime.files import PathLike, as_path

MAIN_FILE = "file"
"""The key that names the table of individuals. In a file that has it, every path starts from the file's own folder."""
_FILE_KEYS = {MAIN_FILE} | {
    key_of(each.name) for group in GROUPS for each in options_of(group) if each.kind is Kind.FILE
}


def read_options_file(path: PathLike) -> dict[str, Any]:
    """The values in a TOML file. The keys at its top are spelt as flags are, with hyphens."""
    try:
        return with_hyphens(tomllib.loads(as_path(path).read_text(encoding="utf-8-sig")))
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


def with_hyphens(table: Mapping[str, Any]) -> dict[str, Any]:
    """A table whose keys have hyphens in place of any underscores."""
    return {key.replace("_", "-"): value for key, value in table.items()}


def texts_of(key: str, value: Any) -> list[str]:
    """What would be typed after a key's flag. A list or a table stands for the flag repeated."""
    items = value if isinstance(value, list | tuple) else [value]
    if key == "response":
        return [as_settings(each) if isinstance(each, dict) else str(each) for each in items]
    if isinstance(value, dict):
        return [f"{name}={item}" for name, item in value.items()]
    texts = [str(item) for item in items]
    return [":".join(texts)] if key == "window" else texts


def as_settings(measure: Mapping[str, Any]) -> str:
    """A measure's settings as they are typed, such as cull_radius=3,delay=1."""
    settings = []
    for name, value in measure.items():
        quote = "'" if '"' in str(value) else '"'
        settings.append(f"{name}={quote}{value}{quote}" if "," in str(value) else f"{name}={value}")
    return ",".join(settings)


def from_folder(folder: Path, options: Mapping[str, Any]) -> dict[str, Any]:
    """A file's options, with each relative path made to start from a folder."""

    def moved(name: str) -> str:
        return str(folder / as_path(name))

    changed = {key: with_files_changed(key, value, moved) for key, value in options.items()}
    return changed | {key: moved(str(options[key])) for key in ("update", "out") if key in options}


def files_named(options: Mapping[str, Any]) -> list[str]:
    """The names of the files that some options would have read."""
    names: list[str] = []

    def note(name: str) -> str:
        names.append(name)
        return name

    for key, value in options.items():
        with_files_changed(key, value, note)
    return names


def with_files_changed(key: str, value: Any, change: Callable[[str], str]) -> Any:
    """A key's value, with a function applied to the name of each file that it would have read."""
    if key in _FILE_KEYS:
        return change(str(value))
    if key == "network":
        return [_with_edge_list_changed(text, change) for text in texts_of(key, value)]
    return value


def _with_edge_list_changed(text: str, change: Callable[[str], str]) -> str:
    """The same for one network, such as trade=undirected:moves.csv,weight=animals."""
    from cilm.data.network import Network

    name, _, source = text.partition("=")
    if not source.strip() or (file := Network.parse(source).contacts) is None:
        return text
    direction = next((each for each in ("directed:", "undirected:") if source.strip().startswith(each)), "")
    settings = source.strip().removeprefix(direction + file)
    return f"{name}={direction}{change(file)}{settings}"
