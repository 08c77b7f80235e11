"""Running tasks on a Dask cluster. Only `parallel` comes here, and only with a scheduler."""

import asyncio
import pickle
import pkgutil
import queue
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import Context
from itertools import islice
from typing import Any, TypeVar

from cilm.runtime.errors import InputError, ignoring, listing
from cilm.runtime.version import __version__
from cilm.runtime.waiting import result_of

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONNECT_SECONDS = 5.0  # for the scheduler to answer, and again for a first worker to join
_DESERTED_SECONDS = 60.0  # for a worker to come back, once all have died
_POLL_SECONDS = 1.0
_LARGE = 100_000  # bytes of a shared task, from which it is sent once instead of with every item
_AHEAD = 4  # unread results for each worker thread, so that large ones do not pile up
_LOST_SCHEDULER = "The Dask scheduler went away, or cancelled the work. Check it, and run this again."


@contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """A client whose workers can run this version. One that the caller passed in is left open."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask, which is not installed. Install it with: pip install "dask[distributed]"'
        ) from None
    with ExitStack() as stack:
        if isinstance(scheduler, Client):
            client = scheduler
        else:
            client = _open(getattr(scheduler, "scheduler_address", scheduler))
            stack.callback(client.close)
        if client.asynchronous or client.status != "running":
            raise InputError("The Dask client is closed or asynchronous. Pass an open, ordinary Client.")
        _check_workers(client)
        yield client


def _open(address: Any) -> Any:
    from distributed import Client

    if not isinstance(address, str) or not address.strip():
        raise InputError(
            f"--scheduler needs an address such as tcp://HOST:8786, or a Dask client, not {address!r}."
        )
    try:
        with ThreadPoolExecutor(1) as thread:  # a notebook's own thread already runs an event loop
            result_of(thread.submit(asyncio.run, _greet(address)))
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise InputError(
            f"No Dask scheduler answered at {address} within {_CONNECT_SECONDS:g} seconds. Check the address "
            "and that 'dask scheduler' is running there, or leave out --scheduler to run on this machine."
        ) from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot use {address!r} as a Dask scheduler: {error}. Give an address such as tcp://HOST:8786."
        ) from None


async def _greet(address: str) -> None:
    """Dask's own timeout leaves out the handshake, so it waits for ever on a port that is open but silent."""
    from distributed import Security, comm

    options = Security().get_connection_args("client")
    async with asyncio.timeout(_CONNECT_SECONDS):
        connection = await comm.connect(address, timeout=2 * _CONNECT_SECONDS, **options)
        await connection.close()


def _check_workers(client: Any) -> None:
    address = client.scheduler.address
    try:
        client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        versions = _versions(client)
    except TimeoutError:
        raise InputError(
            f"The Dask scheduler at {address} has no workers. Start some with: dask worker {address}"
        ) from None
    except OSError:
        raise InputError(_LOST_SCHEDULER) from None
    if others := {name: version for name, version in versions.items() if version != __version__}:
        raise _mismatch(__version__, others)


def _versions(client: Any) -> dict[str, str | None]:
    """What each process imports. Dask's own report reads the installer's record, which can be out of date."""
    ask = (pkgutil.resolve_name, "cilm:__version__")
    answers = client.run(*ask, on_error="return")
    found = {f"the worker at {name}": x for name, x in answers.items() if not isinstance(x, OSError)}
    try:  # the scheduler unpickles what it passes on, so it needs the package too
        found["the scheduler"] = client.run_on_scheduler(*ask)
    except (ImportError, AttributeError):
        found["the scheduler"] = None
    return {name: version if isinstance(version, str) else None for name, version in found.items()}


def _mismatch(wanted: str, others: dict[str, str | None]) -> InputError:
    found = listing((f"{name} has {f'version {v}' if v else 'no cilm'}" for name, v in others.items()), 3)
    return InputError(
        f"This is cilm version {wanted}, but {found}. Install cilm {wanted} on every machine, "
        "and start their Dask processes again."
    )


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
    waiting, n_yielded = enumerate(items), 0
    running: dict[int, Any] = {}
    done: dict[int, Result] = {}
    finished: queue.SimpleQueue[int] = queue.SimpleQueue()
    room, counted = 0, -float("inf")
    try:
        while True:
            if time.monotonic() > counted + _POLL_SECONDS:  # workers can join at any time
                room, counted = _AHEAD * max(_count_threads(client), 1), time.monotonic()
            for place, item in islice(waiting, max(room - len(running) - len(done), 0)):
                running[place] = _submit(
                    client, (batch, place), _call, __version__, shared, cloudpickle.dumps(item)
                )
                running[place].add_done_callback(lambda _, place=place: finished.put(place))
            if not running:
                return
            place = _next_finished(client, finished)
            done[place if ordered else n_yielded] = _fetch(running.pop(place))
            while n_yielded in done:
                yield done.pop(n_yielded)
                n_yielded += 1
    finally:
        for future in running.values():
            future.release()


def _submit(client: Any, key: Any, function: Callable[..., bytes], *arguments: Any) -> Any:
    if client.status != "running":
        raise InputError(_LOST_SCHEDULER)
    with ignoring("Sending large graph"):  # its advice is to scatter
        return client.submit(function, *arguments, key=key)


def _count_threads(client: Any) -> int:
    try:
        if client.status == "running":
            return sum(client.nthreads().values())
    except OSError:
        pass
    raise InputError(_LOST_SCHEDULER)


def _next_finished(client: Any, finished: "queue.SimpleQueue[int]") -> int:
    """Dask would wait for ever on a cluster with no workers left."""
    staffed = time.monotonic()
    while True:
        try:
            return finished.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            staffed = time.monotonic() if _count_threads(client) else staffed
        if time.monotonic() > staffed + _DESERTED_SECONDS:
            raise InputError(
                f"Every Dask worker has gone, and none came back within {_DESERTED_SECONDS:g} seconds. "
                "Start some, and run this again."
            )


def _fetch(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        result = pickle.loads(future.result())
    except KilledWorker:
        raise InputError(
            "Several Dask workers died on the same task, most likely for want of memory. "
            "Start them with a higher --memory-limit or fewer --nthreads."
        ) from None
    except (CancelledError, OSError):
        if future.status == "error":
            raise
        raise InputError(_LOST_SCHEDULER) from None
    if isinstance(result, InputError):
        raise result
    return result


def _call(version: str, task: bytes, item: bytes) -> bytes:
    """What a worker runs. The version is checked again, for workers that joined late."""
    import cloudpickle

    if version != __version__:
        return pickle.dumps(_mismatch(version, {"a worker that has just joined": __version__}))

    try:
        return cloudpickle.dumps(Context().run(pickle.loads(task), pickle.loads(item)))
    except InputError as error:  # the user's to read, not a fault for the worker's log
        return pickle.dumps(error)
