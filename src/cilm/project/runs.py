"""One run of a project: a numbered folder with a copy of the files and settings that it used, and its results."""

from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from cilm.project.confinement import inside
from cilm.project.settings import SETTINGS_FILE, Settings, read_settings
from cilm.project.status import CANCEL, State, Status, read_status
from cilm.runtime.files import write_file

__all__ = ["Run", "State", "Status"]

RUNS = "runs"
"""The name of the project's folder of runs."""
RESULTS = "results"
"""The name of a run's folder for the report, with its tables and fits."""
REPORT = "report.html"
LOG = "log.txt"
"""The name of the file that has whatever a run printed, such as a traceback."""


@dataclass(frozen=True)
class Run:
    """A run that has been started. All that is known of it is read from its folder."""

    folder: Path

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def results(self) -> Path:
        return inside(self.folder, RESULTS)

    @property
    def report_url(self) -> str:
        """The address of its report, relative to the app's page."""
        return self._url(f"{RESULTS}/{REPORT}")

    @property
    def command(self) -> str:
        """The line that repeats it, from the project's folder."""
        return f"cilm analyse --config {RUNS}/{self.name}/{SETTINGS_FILE} --out again"

    def settings(self) -> Settings:
        return read_settings(inside(self.folder, SETTINGS_FILE))

    def status(self) -> Status:
        return read_status(self.folder)

    def cancel(self) -> None:
        """Have it stopped within a moment, whichever app started it. One that is over stays as it is."""
        if self.status().state is State.RUNNING:
            write_file(self.folder / CANCEL, b"")

    def downloads(self) -> dict[str, str]:
        """The addresses of its settings, and of its results or else its log, by name."""
        names = [LOG]
        if self.status().state is State.FINISHED:
            names = [
                f"{RESULTS}/{each.name}" for each in sorted(self.results.glob("[!.]*")) if each.is_file()
            ]
        return {Path(name).name: self._url(name) for name in (*names, SETTINGS_FILE)}

    def _url(self, name: str) -> str:
        return quote(f"{RUNS}/{self.name}/{name}")
