"""Starting a run's process, and watching it from the app until it is over."""

import os
import shutil
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import psutil
from filelock import FileLock

from cilm.project.concerns import concern_of
from cilm.project.runs import LOG
from cilm.project.status import CANCEL, ENDING, LOCK, START, State, now, write_ending, write_record
from cilm.runtime.files import write_error
from cilm.runtime.notices import Notice, Severity

SECONDS_BETWEEN_LOOKS = 0.2
_SCRATCH = ".scratch"


def launch(folder: Path, updates: str | None) -> None:
    """Start the analysis in a run's folder. `updates` is the name of any run that it builds on."""
    lock = FileLock(folder / LOCK, thread_local=False)
    lock.acquire()
    try:
        write_record(folder / START, started=now(), updates=updates)
        process = _start_worker(folder)
    except OSError as error:
        lock.release()
        raise write_error(folder, error) from error
    threading.Thread(target=_watch, args=(folder, process, lock), daemon=True).start()


def _start_worker(folder: Path) -> "subprocess.Popen[bytes]":
    (folder / _SCRATCH).mkdir()
    with (folder / LOG).open("wb") as log:
        return subprocess.Popen(
            # -P: a file in the user's folder must not stand in for a library.
            [sys.executable, "-P", "-X", "faulthandler", "-m", "cilm.project.worker", folder],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env=os.environ | {"TMPDIR": str(folder / _SCRATCH)},
        )


def _watch(folder: Path, process: "subprocess.Popen[bytes]", lock: FileLock) -> None:
    """Wait for a run's end, bring that about if asked to, and record it if the process could not."""
    try:
        while process.poll() is None:
            if (folder / CANCEL).exists():
                kill_descendants(process.pid)
                process.kill()
            with suppress(subprocess.TimeoutExpired):
                process.wait(SECONDS_BETWEEN_LOOKS)
        shutil.rmtree(folder / _SCRATCH, ignore_errors=True)
        if (folder / ENDING).exists() or not folder.is_dir():
            return
        if (folder / CANCEL).exists():
            write_ending(folder, State.CANCELLED)
        else:
            write_ending(folder, State.FAILED, concerns=[concern_of(_crash(process.returncode), {})])
    finally:
        lock.release()


def kill_descendants(pid: int) -> None:
    """End the processes that one has started, such as that which compiles ahead of it."""
    with suppress(psutil.NoSuchProcess):
        for each in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                each.kill()


def _crash(exit_status: int) -> Notice:
    return Notice(
        f"The analysis ended suddenly, with the status {exit_status}. The machine may have run out of memory.",
        f"Close other programs, and run it again. The run's {LOG} has whatever it printed.",
        code="crashed",
        severity=Severity.ERROR,
    )
