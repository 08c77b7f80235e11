"""What lets a study resume: its settings, and a line for each finished task."""

import json
from pathlib import Path
from typing import Any

from cilm.runtime.errors import InputError, listing
from cilm.runtime.files import write_file

_SETTINGS = "settings.json"
_RECORDS = "finished.jsonl"


def saved_settings(out: Path) -> dict[str, Any] | None:
    """The settings of the study in a folder, if there is one."""
    try:
        settings = json.loads((out / _SETTINGS).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        if not (out / _RECORDS).exists():
            return None
        settings = None
    except (OSError, ValueError):
        settings = None
    if not isinstance(settings, dict) or "seed" not in settings:
        raise InputError(
            f"{out / _SETTINGS} is missing, damaged or not a study's, so the work there cannot be resumed.",
            "Choose another --out.",
            code="damaged-study",
            options={"out": None},
        )
    return settings


class Journal:
    """The finished tasks of a study, kept in a file as they arrive.

    Opening one starts a study in `out`, or resumes the one there if it has the same settings.
    """

    def __init__(self, out: Path, settings: dict[str, Any]) -> None:
        self.path = out / _RECORDS
        self.records: dict[str, dict[str, Any]] = {}
        """The record of each finished task, by its key."""
        text = json.dumps(settings, indent=2) + "\n"
        if (saved := saved_settings(out)) is None:
            write_file(out / _SETTINGS, text)
        else:
            _check_same(out, saved, json.loads(text))
        self._append(b"")  # this makes the file, or finds out early that it cannot be written
        self._load()

    def _load(self) -> None:
        content = self.path.read_bytes()
        for line in content.splitlines():
            try:
                record = json.loads(line)
                self.records[record["key"]] = record
            except (ValueError, KeyError, TypeError):
                continue  # cut short by a kill or a full disk, so its task is done again
        if content and not content.endswith(b"\n"):
            self._append(b"\n")

    def add(self, record: dict[str, Any]) -> None:
        """Save the record of a finished task."""
        self._append(json.dumps(record, separators=(",", ":")).encode() + b"\n")
        self.records[record["key"]] = record

    def _append(self, content: bytes) -> None:
        try:
            with self.path.open("ab") as file:
                file.write(content)
        except OSError as error:
            raise InputError(
                f"Cannot write {self.path}: {error.strerror}.",
                "Finished fits are saved: put that right, and run the same command again to go on.",
                code="cannot-write",
            ) from None


def _check_same(out: Path, saved: dict[str, Any], wanted: dict[str, Any]) -> None:
    """Refuse to resume a study with other settings or other epidemics."""

    def shown(value: Any) -> str:
        return ",".join(map(str, value)) if isinstance(value, list) else str(value)

    changed = [name for name in wanted if saved.get(name) != wanted[name]]
    if changed:
        told = [
            f"{name} {shown(saved.get(name))}, not {shown(wanted[name])}"
            for name in changed
            if name != "epidemics"
        ]
        raise InputError(
            f"{out} holds a study with other settings: {listing(told) or 'its epidemics are different'}.",
            "Repeat its settings to resume it, or choose another --out.",
            code="other-study",
            options={"out": None},
        )
