"""A project's folder, and every change to it.

    analysis.toml            the settings, which `cilm analyse --config` takes
    files/001/farms.csv      each file that was dropped
    runs/001/                a run, with its own analysis.toml and files/, and its results/

Each change is made under a lock and written whole, so a kill or a second app leaves the folder sound.
"""

import filecmp
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

from cilm.model.control.control import parse_controls
from cilm.model.control.settings import split_name
from cilm.options.flag_names import key_of
from cilm.project.confinement import input_file, inside
from cilm.project.runs import RESULTS, RUNS, Run
from cilm.project.settings import (
    SETTINGS_FILE,
    Settings,
    as_given,
    read_settings,
    with_changes,
    with_files,
    write_settings,
)
from cilm.project.status import START, State, read_record, write_record
from cilm.project.supervisor import launch
from cilm.project.uploads import (
    MAX_UPLOAD_BYTES,
    copy_file,
    new_numbered_folder,
    numbered_folders,
    store,
    stored_files,
    too_large,
    with_sidecars,
)
from cilm.reading.values.reference_systems import names_a_file
from cilm.runtime.errors import InputError
from cilm.runtime.files import PathLike, as_path, write_error
from cilm.runtime.seeds import choose_seed
from cilm.workflows.typed.options_file import MAIN_FILE, files_named

__all__ = ["MAX_UPLOAD_BYTES", "Checkpoint", "Project"]

PRIVATE = ".cilm"
"""The name of the folder for the app's own locks and temporary files."""
_FRESH_START = f"{PRIVATE}/fresh-start.json"
"""It names the runs that came before the user last started afresh."""


class Checkpoint(NamedTuple):
    """What an Undo brings back."""

    settings: Settings
    runs_of_other_outbreaks: list[str]


class Project:
    """The project in a folder, which is made if need be. Any thread may use it.

    Args:
        folder: Where it is.
        takes_any_file: Whether `add_files` may copy from outside the folder. A server must not let it.
    """

    def __init__(self, folder: PathLike, *, takes_any_file: bool = True) -> None:
        self.folder = as_path(folder).resolve()
        self.takes_any_file = takes_any_file
        try:
            inside(self.folder, PRIVATE).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise write_error(self.folder, error, "Nothing was changed.") from error

    def settings(self) -> Settings:
        """What has been entered. It is an error if their file has been edited and is no longer TOML."""
        with self._locked():
            return self._read()

    def change(self, changes: Mapping[str, Any]) -> Settings:
        """Save new values for some settings, even wrong ones, and give them all. None takes one away."""
        with self._locked():
            before = self._read()
            settings = with_changes(before, changes)
            if settings != before:
                self._write(settings)
        return settings

    def checkpoint(self) -> Checkpoint:
        """How the project stands, for `go_back`."""
        with self._locked():
            return Checkpoint(self._read(), self._runs_of_other_outbreaks())

    def go_back(self, earlier: Checkpoint) -> None:
        """Undo any change of settings, and any fresh start, since a checkpoint."""
        with self._locked():
            write_record(inside(self.folder, _FRESH_START), after=earlier.runs_of_other_outbreaks)
            self._write(earlier.settings)

    def _runs_of_other_outbreaks(self) -> list[str]:
        return read_record(inside(self.folder, _FRESH_START)).get("after", [])

    def start_afresh(self) -> None:
        """Clear the settings for another outbreak, which no earlier run can be updated to. Files and runs stay."""
        with self._locked():
            write_record(inside(self.folder, _FRESH_START), after=[run.name for run in self.runs()])
            self._write({})

    def keep_scenario(self, name: str, control: str) -> Settings:
        """Add a scenario to those of the next report, in place of any of that name."""
        name = name.strip()
        text = f"{name}:{control}"
        if list(parse_controls([text])) != [name]:
            raise InputError("Give the scenario a name, such as wider rings.", code="unreadable-control")
        with self._locked():
            settings = self._read()
            kept = [
                each
                for each in settings.get("controls", [])
                if each != "none" and split_name(each)[0] != name
            ]
            settings = with_changes(settings, {"controls": [*kept, text]})
            self._write(settings)
        return settings

    def files(self) -> list[str]:
        """The names by which settings can refer to the files that were dropped, oldest first."""
        return stored_files(self.folder)

    def add_files(self, dropped: Sequence[tuple[str, PathLike]], option: str | None = MAIN_FILE) -> list[str]:
        """Keep files that were dropped together, each given as the user's name for it and the path of its content.

        It gives their names in the project, without any sidecars, and sets `option` to the first.
        """
        contents = []
        for name, source in dropped:
            path = Path(source).resolve()
            if not (self.takes_any_file or path.is_relative_to(self.folder / PRIVATE)):
                raise InputError(
                    f"{name} was not uploaded.", "Drop it onto the page.", code="outside-project"
                )
            if path.stat().st_size > MAX_UPLOAD_BYTES:
                raise too_large(name)
            contents.append((name, path.read_bytes()))
        return self.add_contents(contents, option)

    def add_contents(
        self, contents: Sequence[tuple[str, bytes]], option: str | None = MAIN_FILE
    ) -> list[str]:
        """The same as `add_files`, for files that are in memory."""
        with self._locked():
            names = store(self.folder, contents)
        if option is not None and names:
            self.change({option: names[0]})
        return names

    def argument(self, name: str, value: Any) -> dict[str, Any]:
        """The library's argument for one setting, with whole paths. It is refused if it would lead outside."""
        if name in ("crs", "hosts_crs") and names_a_file(value):
            raise InputError(
                "That reference system names a file, and the app reads nothing outside the project's folder.",
                "Give a code such as EPSG:27700.",
                code="outside-project",
                options={name: None},
            )
        return as_given(with_files({name: value}, lambda file: str(input_file(self.folder, file))))

    def arguments(self, settings: Settings) -> dict[str, Any]:
        """The same for all of some settings, which must name the main table."""
        given: dict[str, Any] = {}
        for name, value in settings.items():
            given |= self.argument(name, value)
        if MAIN_FILE not in given:
            raise InputError(
                "There is no table of individuals yet.",
                "Drop a file onto the page, or start from an example.",
                code="no-file",
                options={MAIN_FILE: None},
            )
        return given

    def runs(self) -> list[Run]:
        """Every run that was started, oldest first."""
        folders = numbered_folders(inside(self.folder, RUNS))
        return [Run(each.resolve()) for each in folders if read_record(each / START)]

    def last_finished(self) -> Run | None:
        """The latest run that finished, since the user last started afresh."""
        of_other_outbreaks = self._runs_of_other_outbreaks()
        runs = (run for run in reversed(self.runs()) if run.name not in of_other_outbreaks)
        return next((run for run in runs if run.status().state is State.FINISHED), None)

    def has_new_data(self) -> bool:
        """Whether a run has finished, and the files that the next would read are not the same as it read."""
        if (last := self.last_finished()) is None:
            return False
        try:
            now, then = _inputs(self.folder, self.settings()), _inputs(last.folder, last.settings())
        except InputError:  # The preview says what is wrong.
            return False
        return len(now) != len(then) or not all(map(_are_alike, now, then))

    def start_run(self, update: bool | None = None) -> Run:
        """Copy the files and settings into a new run's folder, and start its analysis in another process.

        Args:
            update: Whether to build on the last finished run. By default it does if there are new data.
        """
        is_update = self.has_new_data() if update is None else update
        earlier = self.last_finished() if is_update else None
        with self._locked():
            if any(run.status().state is State.RUNNING for run in self.runs()):
                raise InputError(
                    "A run is under way.", "Wait for it to finish, or cancel it.", code="already-running"
                )
            settings = self._read()
            seed = choose_seed(self.arguments(settings).get("seed"))
            settings = with_changes(settings, {"seed": seed, "update": None})
            run = Run(new_numbered_folder(inside(self.folder, RUNS)).resolve())
            for name in _file_names(settings):
                copy_file(inside(self.folder, name), run.folder / name)
            own = dict(settings)
            if earlier is not None:
                for each in earlier.results.iterdir():
                    inside(earlier.results, each.name)  # This refuses a link to somewhere else.
                settings["update"] = f"{RUNS}/{earlier.name}/{RESULTS}"
                own["update"] = f"../{earlier.name}/{RESULTS}"
            write_settings(run.folder / SETTINGS_FILE, own)
            self._write(settings)
            launch(run.folder, None if earlier is None else earlier.name)
        return run

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Keep out other threads and apps. Reading takes its turn too, as Windows cannot replace an open file."""
        with FileLock(inside(self.folder, f"{PRIVATE}/project.lock")):
            yield

    def _read(self) -> Settings:
        return read_settings(inside(self.folder, SETTINGS_FILE))

    def _write(self, settings: Settings) -> None:
        write_settings(inside(self.folder, SETTINGS_FILE), settings)


def _file_names(settings: Settings) -> list[str]:
    """The files that some settings name, in an order that depends only on their options."""
    return files_named({key_of(name): settings[name] for name in sorted(settings)})


def _inputs(folder: Path, settings: Settings) -> list[Path]:
    """Every file of data that some settings would have read. Outlines for the map are no data."""
    names = _file_names(with_changes(settings, {"boundaries": None}))
    return [each for name in names for each in with_sidecars(input_file(folder, name))]


def _are_alike(one: Path, other: Path) -> bool:
    return filecmp.cmp(one, other, shallow=False)
