"""Running tasks on a Dask cluster. Only `parallel` comes here, and only with a scheduler."""

import asyncio
import pickle
import queue
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from contextvars import Context
from itertools import islice
from typing import Any, TypeVar

from cilm.runtime.dask_connection import scheduler_lost, versions_differ
from cilm.runtime.errors import InputError, ignoring
from cilm.runtime.progress import stop_if_cancelled
from cilm.runtime.version import __version__

Item = TypeVar("Item")
Result = TypeVar("Result")

_DESERTED_SECONDS = 60.0  # for a worker to come back, once all have died
_POLL_SECONDS = 1.0  # between counts of the workers
_LARGE = 100_000  # bytes of a shared task, from which it is sent once instead of with every item
_AHEAD = 4  # unread results for each worker thread, so that large ones do not pile up


def run_remotely(
    client: Any, task: Callable[[Item], Result], items: Iterable[Item], *, ordered: bool = True
) -> Iterator[Result]:
    """Yield `task(item)` for each item: in order, or else as soon as each is done.

    Everything travels as our own pickles. Arrays then arrive aligned and as writable as they left,
    which compiled code depends on, and Dask never looks inside a tuple or dict for tasks.
    """
    import cloudpickle

    batch = f"cilm-{secrets.token_hex(8)}"
    shared = cloudpickle.dumps(task)
    if len(shared) >= _LARGE:
        # Scattered data dies with its worker. As a task's result, the scheduler can make it again.
        shared = _submit(client, f"shared-{batch}", bytes, shared)
    waiting = enumerate(items)
    running: dict[int, Any] = {}  # Dask's futures, by their items' places
    finished: queue.SimpleQueue[int] = queue.SimpleQueue()  # the places of those that have ended
    done: dict[int, Result] = {}  # results that have been fetched, by their turns to be yielded
    n_yielded = 0
    room = 0  # for items that are running or done
    counted_at = -float("inf")
    try:
        while True:
            if time.monotonic() > counted_at + _POLL_SECONDS:  # workers can join at any time
                room = _AHEAD * max(_count_threads(client), 1)
                counted_at = time.monotonic()
            for place, item in islice(waiting, max(room - len(running) - len(done), 0)):
                arguments = (__version__, shared, cloudpickle.dumps(item))
                running[place] = _submit(client, (batch, place), _call, *arguments)
                running[place].add_done_callback(lambda _, place=place: finished.put(place))
            if not running:
                return
            place = _next_while_workers_remain(client, finished)
            done[place if ordered else n_yielded] = _fetch(client, running[place])
            del running[place]
            while n_yielded in done:
                yield done.pop(n_yielded)
                n_yielded += 1
    finally:
        for future in running.values():
            future.release()


def _submit(client: Any, key: Any, function: Callable[..., bytes], *arguments: Any) -> Any:
    """Send one call to the cluster, and give its future."""
    if client.status != "running":
        raise scheduler_lost()
    with ignoring("Sending large graph"):  # its advice is to scatter
        return client.submit(function, *arguments, key=key)


def _count_threads(client: Any) -> int:
    """Count the threads of all the workers that are there now."""
    try:
        if client.status == "running":
            return sum(client.nthreads().values())
    except OSError:
        pass
    raise scheduler_lost()


def _next_while_workers_remain(client: Any, arrivals: "queue.SimpleQueue[Result]") -> Result:
    """Wait for the next arrival, for as long as there are workers. Dask would wait for ever with none."""
    workers_seen_at = time.monotonic()
    while True:
        try:
            return arrivals.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            stop_if_cancelled()
            if _count_threads(client) > 0:
                workers_seen_at = time.monotonic()
        if time.monotonic() > workers_seen_at + _DESERTED_SECONDS:
            raise InputError(
                f"Every Dask worker has gone, and none came back within {_DESERTED_SECONDS:g} seconds.",
                "Start some, and run this again.",
                code="no-workers",
            )


def _download(client: Any, future: Any) -> bytes:
    """Get a finished task's pickle. It stays on its worker until now, and is made again if that worker has gone."""

    async def gather() -> bytes:
        return await client.gather(future, asynchronous=True)

    if client.status != "running":
        raise scheduler_lost()
    # A timeout on `future.result` would start a slow download afresh each time, so it runs on Dask's own loop.
    download = asyncio.run_coroutine_threadsafe(gather(), client.loop.asyncio_loop)
    ended: queue.SimpleQueue[Future[bytes]] = queue.SimpleQueue()
    download.add_done_callback(ended.put)
    try:
        return _next_while_workers_remain(client, ended).result()
    finally:
        download.cancel()


def _fetch(client: Any, future: Any) -> Any:
    """Give a finished task's result, or raise its error."""
    from distributed import KilledWorker

    try:
        result = pickle.loads(_download(client, future))
    except KilledWorker:
        raise InputError(
            "Several Dask workers died on the same task, most likely for want of memory.",
            "Start them with a higher --memory-limit or fewer --nthreads.",  # these are Dask's flags, not ours
            code="workers-killed",
        ) from None
    except (CancelledError, OSError):
        if future.status == "error":  # the task itself raised it
            raise
        raise scheduler_lost() from None
    if isinstance(result, InputError):
        raise result
    return result


def _call(version: str, task: bytes, item: bytes) -> bytes:
    """Run a pickled task on a pickled item. The version is checked again, for workers that joined late."""
    import cloudpickle

    if version != __version__:
        return pickle.dumps(versions_differ(version, {"a worker that has just joined": __version__}))

    try:
        return cloudpickle.dumps(Context().run(pickle.loads(task), pickle.loads(item)))
    except InputError as error:  # the user's to read, not a fault for the worker's log
        return pickle.dumps(error)
