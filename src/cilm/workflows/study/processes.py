"""Local worker processes for the study, whose small fits hold the GIL too much for threads to help.

These are plain subprocesses that talk over pipes. Unlike `multiprocessing`'s, they never run the user's
script again, and they end by themselves when the study is killed.
"""

import os
import pickle
import queue
import subprocess
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

from cilm.runtime.errors import InputError
from cilm.runtime.parallel import as_worker, available_threads, dask_client, run_on_dask
from cilm.runtime.waiting import first_finished, result_of

Runner = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]
"""Yields `task(item)` for each item, as soon as it is done."""


@contextmanager
def workers(n_tasks: int) -> Iterator[Runner]:
    """A way to run tasks: on the Dask cluster in force, or else in a process for each thread that may be used."""
    n_processes = min(available_threads(), n_tasks)
    if (client := dask_client()) is not None:
        yield partial(run_on_dask, client, ordered=False)
    elif n_processes <= 1:
        yield map
    else:
        with ExitStack() as stack:
            threads = ThreadPoolExecutor(n_processes, "cilm")
            idle: queue.SimpleQueue[_Process] = queue.SimpleQueue()
            for _ in range(n_processes):
                process = _Process()
                stack.callback(process.close)
                idle.put(process)
            stack.callback(threads.shutdown, wait=False, cancel_futures=True)
            yield partial(_share_out, threads, idle)


def _share_out(
    threads: ThreadPoolExecutor,
    idle: "queue.SimpleQueue[_Process]",
    task: Callable[[Any], Any],
    items: Sequence[Any],
) -> Iterator[Any]:
    """Yield each result as it is done. Each thread hands its item to an idle process, and waits for the answer."""

    def run(item: Any) -> Any:
        process = idle.get()
        try:
            return process.call(task, item)
        finally:
            idle.put(process)

    pending = {threads.submit(run, item) for item in items}
    while pending:
        done = first_finished(pending)
        pending -= done
        yield from map(result_of, done)


class _Process:
    """A worker process, as the study sees it. The worker itself runs `_serve`."""

    def __init__(self) -> None:
        self.child: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            # Ctrl-C is for the parent alone. The first setting is for POSIX, and the second for Windows.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def call(self, task: Callable[[Any], Any], item: Any) -> Any:
        """Run `task(item)` in the worker, and return its result or raise its error."""
        try:
            pickle.dump((task, item), self.child.stdin, pickle.HIGHEST_PROTOCOL)
            self.child.stdin.flush()
            result = pickle.load(self.child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise InputError(
                "One of the study's processes died, perhaps for want of memory.",
                "Finished fits are saved: run the same command again to go on, with fewer --threads if it happens "
                "again.",
                code="worker-died",
                options={"threads": None},
            ) from None
        if isinstance(result, Exception):
            raise result
        return result

    def close(self) -> None:
        self.child.kill()
        self.child.wait()
        with suppress(OSError), self.child.stdout:
            self.child.stdin.close()


def _answer(task: Callable[[Any], Any], item: Any) -> Any:
    """Run one task in the worker. An error is returned, for the parent to raise."""
    try:
        return as_worker(task, item)
    except (InputError, MemoryError) as error:
        return error
    except Exception:
        return RuntimeError(f"A worker process failed.\n{traceback.format_exc()}")


def _serve() -> None:
    """Answer tasks until the parent closes the pipe or dies."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not land among the answers
    with suppress(EOFError, BrokenPipeError), answers:
        while True:
            task, item = pickle.load(sys.stdin.buffer)
            pickle.dump(_answer(task, item), answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()


if __name__ == "__main__":
    _serve()
