"""The process that carries out one run. `supervisor.py` starts it, with the run's folder as its argument."""

import os
import signal
import sys
import threading
import time
import traceback
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from cilm.evaluation.verdicts.growth import Growth
from cilm.evaluation.verdicts.scenarios import Action
from cilm.project.concerns import concern_of, concerns_of, unexpected
from cilm.project.labels import without_flags
from cilm.project.runs import RESULTS, Run
from cilm.project.settings import as_given
from cilm.project.status import LOCK, PROGRESS, State, is_held, write_ending, write_record
from cilm.project.supervisor import SECONDS_BETWEEN_LOOKS, kill_descendants
from cilm.reporting.page.tables import fit_files
from cilm.runtime.errors import CilmWarning, InputError
from cilm.runtime.listener import Listener, Stage
from cilm.runtime.progress import listening
from cilm.runtime.terminal import in_words
from cilm.workflows.typed.analysis import analyse_as_typed
from cilm.workflows.typed.options_file import MAIN_FILE

_COMPILING = ("Compiling", "Waiting for a second process")
"""How the compiler's messages start. They are plain text, and a test holds that these match them."""


class ProgressListener(Listener):
    """Keeps the fields of `Status` that say how far the work has got."""

    def __init__(self) -> None:
        self.fields: dict[str, Any] = {"stage": "Reading the files", "messages": ()}

    def on_message(self, message: str) -> None:
        if message.startswith(_COMPILING):
            self._show(
                "Preparing cilm for this machine, which is done only once",
                progress=message,
            )
        else:
            self.fields = self.fields | {"messages": (*self.fields["messages"], without_flags(message))}

    def on_start(self, stage: Stage) -> None:
        self._show(stage.title)

    def on_advance(self, stage: Stage) -> None:
        share = None if stage.may_grow else min(stage.done / max(stage.total, 1), 1)
        self._show(stage.title, share=share, progress=in_words(stage))

    def on_end(self, stage: Stage) -> None:
        self._show("Working")

    def _show(self, stage: str, **fields: Any) -> None:
        self.fields = {"stage": stage, "messages": self.fields["messages"], **fields}


def carry_out(run: Run, listener: Listener) -> None:
    """Analyse a run's files, whose folder is the current one, and record how that ended."""
    settings = run.settings()
    try:
        given = as_given(settings) | {"update": settings.get("update")}
        with listening(listener):
            report = analyse_as_typed(Path(settings[MAIN_FILE]), Path(RESULTS), given, run.command)
    except InputError as error:
        write_ending(run.folder, State.FAILED, concerns=concerns_of(error, settings))
    except Exception as error:
        traceback.print_exc()
        write_ending(run.folder, State.FAILED, concerns=[concern_of(unexpected(error), settings)])
    else:
        write_ending(
            run.folder,
            State.FINISHED,
            concerns=[concern_of(notice, settings) for notice in report.main_warnings],
            answers={each.question: each.answer for each in (*report.what_changed, *report.brief)},
            forecast={
                "fit": fit_files(report.fits)[report.used],
                "steps": len(report.forecast.window.steps),
                "simulations": report.forecast.n_simulations,
                "seed": report.forecast.seed,
                "is_withheld": report.verdicts.scenarios.answer is Action.WITHHELD,
                "is_early": report.verdicts.growth.answer is Growth.TOO_EARLY,
            },
        )


def _keep_in_touch(folder: Path, listener: ProgressListener) -> None:
    """Write the progress down as it changes. If the app has gone, end this process and any that it started."""
    written = None
    try:
        while (folder / LOCK).exists() and is_held(folder / LOCK):
            if (fields := listener.fields) != written:
                with suppress(InputError):  # Windows refuses while the app is reading the file.
                    write_record(folder / PROGRESS, **fields)
                    written = fields
            time.sleep(SECONDS_BETWEEN_LOOKS)
    finally:
        kill_descendants(os.getpid())
        os._exit(1)


def main(folder: Path) -> None:
    # Ctrl-C in the app's terminal would otherwise pass for the wish to keep a fit that is cut short.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore", CilmWarning)  # The report has them all.
    os.chdir(folder)
    listener = ProgressListener()
    threading.Thread(target=_keep_in_touch, args=(folder, listener), daemon=True).start()
    carry_out(Run(folder), listener)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
