"""Running tasks on a Dask cluster. Only `parallel` comes here, and only with a scheduler."""

import asyncio
import pickle
import pkgutil
import queue
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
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
_WHERE_TLS = (
    "Name your certificate, its key and the authority's file in Dask's settings, under distributed.comm.tls."
)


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
            # A cluster object has its own address and its own TLS settings.
            client = _open(
                getattr(scheduler, "scheduler_address", scheduler), getattr(scheduler, "security", None)
            )
            stack.callback(client.close)
        if client.asynchronous or client.status != "running":
            raise InputError("The Dask client is closed or asynchronous. Pass an open, ordinary Client.")
        _check_workers(client)
        yield client


def _open(address: Any, security: Any) -> Any:
    from distributed import Client
    from distributed.comm.core import FatalCommClosedError

    if not isinstance(address, str) or not address.strip():
        raise InputError(
            f"--scheduler needs an address such as tcp://HOST:8786, or a Dask client, not {address!r}."
        )
    security = security or _configured_security(address)
    options = _connection_options(address, security)
    try:
        with ThreadPoolExecutor(1) as thread:  # a notebook's own thread already runs an event loop
            result_of(thread.submit(asyncio.run, _greet(address, options)))
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False, security=security)
    except FatalCommClosedError:
        raise InputError(
            f"No TLS connection could be made to {address}. Check that the scheduler uses TLS, and that its "
            f"certificate and yours come from the same authority. {_WHERE_TLS}"
        ) from None
    except OSError:
        raise InputError(
            f"No Dask scheduler answered at {address} within {_CONNECT_SECONDS:g} seconds. Check the address, "
            "which starts with tls:// if the cluster is encrypted, and that 'dask scheduler' is running there. "
            "Or leave out --scheduler to run on this machine."
        ) from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot use {address!r} as a Dask scheduler: {error}. Give an address such as tcp://HOST:8786."
        ) from None


def _configured_security(address: str) -> Any:
    """The TLS settings that Dask's own client would take for a bare address."""
    import dask
    from distributed import Security
    from distributed.utils import import_term

    loader = dask.config.get("distributed.client.security-loader", None)
    return (import_term(loader)({"address": address}) if loader else None) or Security()


def _connection_options(address: str, security: Any) -> dict[str, Any]:
    """What Dask needs to connect, once the address and the TLS settings are seen to agree."""
    try:
        options = security.get_connection_args("client")
    except OSError as error:
        raise InputError(f"Cannot read Dask's TLS certificates: {error}. {_WHERE_TLS}") from None
    if address.startswith("tls://") and options["ssl_context"] is None:
        raise InputError(f"{address} needs TLS certificates, and Dask has been given none. {_WHERE_TLS}")
    if address.startswith("tcp://") and options["require_encryption"]:
        raise InputError(
            f"Dask is set to require encryption, and {address} has none. Give the scheduler's tls:// address."
        )
    return options


async def _greet(address: str, options: dict[str, Any]) -> None:
    """Dask's own timeout leaves out the handshake, so it waits for ever on a port that is open but silent."""
    from distributed import comm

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
            place = _while_staffed(client, finished)
            done[place if ordered else n_yielded] = _fetch(client, running[place])
            del running[place]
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


def _while_staffed(client: Any, arrivals: "queue.SimpleQueue[Result]") -> Result:
    """Wait for the next arrival, for as long as there are workers. Dask would wait for ever with none."""
    staffed = time.monotonic()
    while True:
        try:
            return arrivals.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            staffed = time.monotonic() if _count_threads(client) else staffed
        if time.monotonic() > staffed + _DESERTED_SECONDS:
            raise InputError(
                f"Every Dask worker has gone, and none came back within {_DESERTED_SECONDS:g} seconds. "
                "Start some, and run this again."
            )


def _download(client: Any, future: Any) -> bytes:
    """A finished task's result. It stays on its worker until now, and is made again if that worker has gone."""

    async def gather() -> bytes:
        return await client.gather(future, asynchronous=True)

    if client.status != "running":
        raise InputError(_LOST_SCHEDULER)
    # A timeout on `future.result` would start a slow download afresh each time, so it runs on Dask's own loop.
    download = asyncio.run_coroutine_threadsafe(gather(), client.loop.asyncio_loop)
    ended: queue.SimpleQueue[Future[bytes]] = queue.SimpleQueue()
    download.add_done_callback(ended.put)
    try:
        return _while_staffed(client, ended).result()
    finally:
        download.cancel()


def _fetch(client: Any, future: Any) -> Any:
    from distributed import KilledWorker

    try:
        result = pickle.loads(_download(client, future))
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
