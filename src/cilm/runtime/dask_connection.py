"""Connecting to a Dask scheduler, and checking that its cluster can run this version of cilm."""

import asyncio
import pkgutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from cilm.runtime.errors import InputError, listing
from cilm.runtime.version import __version__
from cilm.runtime.waiting import result_of

_CONNECT_SECONDS = 5.0  # for the scheduler to answer, and again for a first worker to join
_WHERE_TLS = (
    "Name your certificate, its key and the authority's file in Dask's settings, under distributed.comm.tls."
)


@contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """Yield a client whose workers can run this version.

    `scheduler` is an address, a cluster or a client. A client that the caller passed in is left open.
    """
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask, which is not installed.",
            'Install it with: pip install "dask[distributed]"',
            code="missing-extra",
        ) from None
    with ExitStack() as stack:
        if isinstance(scheduler, Client):
            client = scheduler
        else:
            # A cluster object has its own address and its own TLS settings.
            address = getattr(scheduler, "scheduler_address", scheduler)
            client = _open(address, getattr(scheduler, "security", None))
            stack.callback(close_client, client)
        if client.asynchronous or client.status != "running":
            raise InputError(
                "The Dask client is closed or asynchronous.",
                "Pass an open, ordinary Client.",
                code="invalid-scheduler",
                options={"scheduler": None},
            )
        _check_workers(client)
        yield client


def close_client(client: Any) -> None:
    """Close a client, even one that has lost its scheduler.

    Dask closes such a client itself. If both closings run at once, the later raises an error that would hide the loss.
    """
    with suppress(RuntimeError):
        client.close()


def _open(address: Any, security: Any) -> Any:
    """Open a client, with Dask's own TLS settings if `security` is None."""
    from distributed import Client
    from distributed.comm.core import FatalCommClosedError

    if not isinstance(address, str) or not address.strip():
        raise InputError(
            f"--scheduler needs an address such as tcp://HOST:8786, or a Dask client, not {address!r}.",
            code="invalid-scheduler",
            options={"scheduler": None},
        )
    if security is None:
        security = _configured_security(address)
    options = _connection_options(address, security)
    try:
        with ThreadPoolExecutor(1) as thread:  # a notebook's own thread already runs an event loop
            result_of(thread.submit(asyncio.run, _greet(address, options)))
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False, security=security)
    except FatalCommClosedError:
        raise InputError(
            f"No TLS connection could be made to {address}.",
            "Check that the scheduler uses TLS, and that its certificate and yours come from the same authority. "
            f"{_WHERE_TLS}",
            code="tls-refused",
        ) from None
    except OSError:
        raise InputError(
            f"No Dask scheduler answered at {address} within {_CONNECT_SECONDS:g} seconds.",
            "Check the address, which starts with tls:// if the cluster is encrypted, and that 'dask scheduler' is "
            "running there. Or leave out --scheduler to run on this machine.",
            code="scheduler-not-answering",
            options={"scheduler": None},
        ) from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot use {address!r} as a Dask scheduler: {error}.",
            "Give an address such as tcp://HOST:8786.",
            code="invalid-scheduler",
            options={"scheduler": None},
        ) from None


def _configured_security(address: str) -> Any:
    """Give the TLS settings that Dask's own client would take for a bare address."""
    import dask
    from distributed import Security
    from distributed.utils import import_term

    loader = dask.config.get("distributed.client.security-loader", None)
    loaded = import_term(loader)({"address": address}) if loader else None
    return Security() if loaded is None else loaded


def _connection_options(address: str, security: Any) -> dict[str, Any]:
    """Give what Dask needs to connect, once the address and the TLS settings are seen to agree."""
    try:
        options = security.get_connection_args("client")
    except OSError as error:
        raise InputError(
            f"Cannot read Dask's TLS certificates: {error}.", _WHERE_TLS, code="tls-certificates-unreadable"
        ) from None
    if address.startswith("tls://") and options["ssl_context"] is None:
        raise InputError(
            f"{address} needs TLS certificates, and Dask has been given none.",
            _WHERE_TLS,
            code="tls-certificates-missing",
        )
    if address.startswith("tcp://") and options["require_encryption"]:
        raise InputError(
            f"Dask is set to require encryption, and {address} has none.",
            "Give the scheduler's tls:// address.",
            code="encryption-required",
            options={"scheduler": None},
        )
    return options


async def _greet(address: str, options: dict[str, Any]) -> None:
    """Open a connection and close it again, within a time limit.

    Dask's own timeout leaves out the handshake, so it waits for ever on a port that is open but silent.
    """
    from distributed import comm

    async with asyncio.timeout(_CONNECT_SECONDS):
        connection = await comm.connect(address, timeout=2 * _CONNECT_SECONDS, **options)
        await connection.close()


def _check_workers(client: Any) -> None:
    """Refuse a cluster that has no workers, or in which any process has another version of cilm."""
    address = client.scheduler.address
    try:
        client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        versions = _versions(client)
    except TimeoutError:
        raise InputError(
            f"The Dask scheduler at {address} has no workers.",
            f"Start some with: dask worker {address}",
            code="no-workers",
        ) from None
    except OSError:
        raise scheduler_lost() from None
    if others := {name: version for name, version in versions.items() if version != __version__}:
        raise versions_differ(__version__, others)


def _versions(client: Any) -> dict[str, str | None]:
    """Ask each process which version of cilm it imports, with None for one that has none.

    Dask's own report reads the installer's record, which can be out of date.
    """
    ask = (pkgutil.resolve_name, "cilm:__version__")
    answers = client.run(*ask, on_error="return")
    found = {f"the worker at {name}": x for name, x in answers.items() if not isinstance(x, OSError)}
    try:  # the scheduler unpickles what it passes on, so it needs the package too
        found["the scheduler"] = client.run_on_scheduler(*ask)
    except (ImportError, AttributeError):
        found["the scheduler"] = None
    return {name: version if isinstance(version, str) else None for name, version in found.items()}


def scheduler_lost() -> InputError:
    """Make the error for a scheduler that stopped answering after it was reached."""
    return InputError(
        "The Dask scheduler went away, or cancelled the work.",
        "Check it, and run this again.",
        code="scheduler-lost",
    )


def versions_differ(wanted: str, others: dict[str, str | None]) -> InputError:
    """Make the error for processes that lack the `wanted` version. `others` has what each of them has instead."""
    found = [
        f"{name} has version {version}" if version else f"{name} has no cilm"
        for name, version in others.items()
    ]
    return InputError(
        f"This is cilm version {wanted}, but {listing(found, 3)}.",
        f"Install cilm {wanted} on every machine, and start their Dask processes again.",
        code="versions-differ",
    )
